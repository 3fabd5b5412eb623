"""Defaults that depend on the box and the user."""

import hashlib
import socket
from collections.abc import Iterator, Mapping
from contextlib import suppress
from pathlib import Path

from probe.errors import UsageError


def default_device_id(root: Path = Path("/")) -> str:
    """Stable across boots, and hashed, so that the topic does not give the identity away."""
    identity = next(filter(None, _identities(root)))
    return "probe-" + hashlib.sha256(f"wmber-probe {identity}".encode()).hexdigest()[:12]


def _identities(root: Path) -> Iterator[str]:
    # Hardware first: boxes flashed from one image may share a machine id and a host name.
    cards = sorted(root.glob("sys/class/net/*/device"))
    for place in [*(card.with_name("address") for card in cards), root / "etc/machine-id"]:
        with suppress(OSError):
            yield place.read_text().strip()
    yield socket.gethostname() or "localhost"


def default_state_dir(environment: Mapping[str, str]) -> Path:
    """The one that systemd made for the unit, or else the user's, after the XDG convention."""
    if of_unit := environment.get("STATE_DIRECTORY"):
        return Path(of_unit.partition(":")[0])
    try:
        states = environment.get("XDG_STATE_HOME") or Path.home() / ".local/state"
    except RuntimeError:
        raise UsageError("this user has no home for the spool; give --state-dir") from None
    return Path(states, "wmber-probe")
