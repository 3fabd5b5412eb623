"""The probe's cost as a ratio to FFmpeg's decoding. Run `python -m tools.benchmark`."""
