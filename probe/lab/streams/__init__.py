"""Making streams and damaging them, for `demo` and `impair`."""
