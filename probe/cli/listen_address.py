"""The value of `--listen`."""

import re

from probe.errors import UsageError


def listen_address(text: str) -> tuple[str, int]:
    """An empty host means every IPv4 interface, as it does for Prometheus's own exporters."""
    match = re.fullmatch(r"(?:\[([0-9A-Fa-f:.]+)\]|((?:[\w-]{1,63}\.?)*+)):([0-9]{1,5})", text)
    if not match or int(match[3]) > 0xFFFF:
        raise UsageError(f"--listen {text!r} is no address; use HOST:PORT, as in 127.0.0.1:9464")
    return match[1] or match[2] or "0.0.0.0", int(match[3])
