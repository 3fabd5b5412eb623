"""Impairment, calibration, evaluation and reference metrics. The daemon never imports this."""
