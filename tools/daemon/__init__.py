"""Long runs of the daemon: `soak` and `live_cost`."""
