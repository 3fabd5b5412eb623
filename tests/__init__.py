"""Mirrors the layout of `probe`."""
