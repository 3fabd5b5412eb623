"""Odd but legal transport streams, some with faults, and the right answer for each.

A seed gives a `recipe`. `schedule` lays out its pictures in time, `video`, `sound` and `tables`
make packets, `multiplex` interleaves them, and `faults` spoils them. `stream` runs those steps,
and takes the truth from which packets it withheld. Only `judge` imports the probe.
"""
