"""MPEG-2 video (H.262), and MPEG-1."""
