"""Finds the time for which the source was black or still. Start at `watch.py`."""
