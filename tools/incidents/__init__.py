"""Measurements of `incidents`, and the same grouping as rules for Prometheus."""
