"""Leaks that start and stop: a search of each piece of a record, and the story that the pieces tell together."""
