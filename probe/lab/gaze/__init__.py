"""Recorded gaze, and judging saliency against it."""
