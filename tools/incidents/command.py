"""`wmber-probe incidents` as a process, for measurements and tests."""

import json
import sys
from pathlib import Path
from typing import Any, Self

from tools.fleet.servers import Collect, holds_within


class Incidents(Collect):
    """With `--listen` added to the options."""

    def __init__(self, directory: Path, broker_url: str, *options: str | Path) -> None:
        super().__init__(directory, broker_url)
        program = sys.executable, "-m", "probe", "incidents"
        self.command = [*program, "--broker", broker_url, "--listen", self.address, *options]

    def subscribed(self) -> Self:
        if not holds_within(60, lambda: self.total("wmber_incidents_connected")):
            raise RuntimeError(f"incidents did not subscribe:\n{self.log()}")
        return self

    def lines(self, state: str | None = None) -> list[dict[str, Any]]:
        """What it has printed, without its log."""
        printed = (line for line in self.log().split("\n")[:-1] if line.startswith("{"))
        return [line for line in map(json.loads, printed) if state in (None, line["state"])]
