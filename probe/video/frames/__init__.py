"""Units to frames, each with a display time, and with a place for every lost one."""
