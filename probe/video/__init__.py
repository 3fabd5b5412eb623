"""Coded pictures in, damage maps out. No I/O, no clock."""
