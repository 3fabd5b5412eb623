"""The frames that were due while the video was away. Start at `account.py`."""
