"""Benchmarks and validation runs. Start one with `python -m tools.NAME`."""
