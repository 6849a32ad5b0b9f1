"""Steady leaks outdoors, under a recorded wind: the readings that they cause, and the likelihood of those measured."""
