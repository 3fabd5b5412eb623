"""What `analyze` writes beside its scores: the HTML page, overlays and the maps file."""
