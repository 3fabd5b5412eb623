"""Where the daemon's messages go."""

import sys
from dataclasses import dataclass
from typing import Protocol

from probe.telemetry.messages import Payload, encode


@dataclass(frozen=True, slots=True)
class OutletState:
    connected: bool | None = None
    """None without a broker."""
    waiting: int = 0
    dropped_total: int = 0


class Outlet(Protocol):
    def start(self) -> None: ...

    def send(self, kind: str, payloads: list[Payload]) -> None:
        """Take messages of the kind `report`, `event` or `evidence`. It never waits."""

    def repeat_status(self) -> None:
        """Show that the daemon is alive, though it has no report to send."""

    def state(self) -> OutletState: ...

    def close(self) -> None: ...


class StandardOutput:
    """Reports as JSON Lines. Events are left out: they are logged, and reports carry the alarms."""

    def start(self) -> None:
        pass

    def send(self, kind: str, payloads: list[Payload]) -> None:
        if kind == "report":
            sys.stdout.writelines(encode(payload).decode() + "\n" for payload in payloads)
            sys.stdout.flush()

    def repeat_status(self) -> None:
        pass

    def state(self) -> OutletState:
        return OutletState()

    def close(self) -> None:
        pass
