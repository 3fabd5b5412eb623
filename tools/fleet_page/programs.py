"""The page's server on a loopback port, and a browser for it."""

import shutil
import sys
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import TYPE_CHECKING, Self

from tools.fleet.servers import Server, holds_within

if TYPE_CHECKING:
    from playwright.sync_api import Browser

_TIMEOUT_S = 60


class Serve(Server):
    """`wmber-probe serve`, with `--listen` added to the options."""

    def __init__(
        self, directory: Path, broker_url: str, *options: str | Path, port: int | None = None
    ) -> None:
        super().__init__(directory)
        if port is not None:
            self.port, self.address = port, f"127.0.0.1:{port}"
        self.url = f"http://{self.address}/"
        program = sys.executable, "-m", "probe", "serve"
        self.command = [*program, "--broker", broker_url, "--listen", self.address, *options]

    def subscribed(self) -> Self:
        """Waits until it is, or has ended."""
        holds_within(_TIMEOUT_S, lambda: self.process.poll() or "subscribed to" in self.log())
        if "subscribed to" not in self.log():
            raise RuntimeError(f"the page's server did not subscribe:\n{self.log()}")
        return self


def find_chromium() -> str | None:
    return shutil.which("chromium") or shutil.which("chromium-browser")


@contextmanager
def chromium() -> Iterator["Browser"]:
    """The system's, without a window. Playwright is in the `dev` extra, which the demo lacks."""
    from playwright.sync_api import sync_playwright

    program = find_chromium()
    if program is None:
        raise SystemExit("chromium is missing; install its package")
    with sync_playwright() as playwright:
        flags = ["--disable-gpu", "--disable-quic"]
        with playwright.chromium.launch(executable_path=program, args=flags) as browser:
            yield browser
