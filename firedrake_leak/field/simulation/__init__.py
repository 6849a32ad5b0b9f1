"""Surveys with known leaks, by a model that shares no code with `transport`."""
