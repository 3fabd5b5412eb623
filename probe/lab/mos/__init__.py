"""Fitting and judging metrics against opinion scores, for `calibrate` and `evaluate`."""
