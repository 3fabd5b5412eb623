"""A passive tap on a Linux DVB demux. It never tunes. Start at `tap.py`; docs/tuner.md has more."""
