"""How readings scatter round the modelled signal: the background, the likelihood, and their calibration."""
