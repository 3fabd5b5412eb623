"""Thin commands: each module has `configure(parser)` and `execute(arguments) -> int`."""
