"""MPEG transport streams: packets in, PES packets with their losses out. No I/O, no clock."""
