"""Builders of streams and messages, and servers, that several tests use."""

from pathlib import Path

ROOT = Path(__file__).parents[2]
