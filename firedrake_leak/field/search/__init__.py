"""Which leaks explain the readings: explanations, their odds, intervals and detection limits."""
