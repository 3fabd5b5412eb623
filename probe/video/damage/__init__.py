"""Frames to the damage in each. `finder` says how the parts fit together."""
