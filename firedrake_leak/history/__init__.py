"""What a monitor has found so far. It outlives the logs, the settings and the release that it was found with.

Each run analyses a few spans of the record, and their findings take the place of what the history held there.
"""
