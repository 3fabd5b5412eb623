"""How a running daemon tells `check` of its link, so that `check` need not connect.

A broker may make the login the client id, as Mosquitto does with `use_username_as_clientid`. A
second connection then throws the first off, and nothing shows that beforehand. So the daemon
listens on a local socket that is named after its login. The name is in Linux's abstract namespace:
every user can reach it, it depends on no directory, and it goes with the process. The daemon reads
nothing from it, and what it writes holds no secret.
"""

import hashlib
import json
import socket
import threading
from collections.abc import Callable
from contextlib import suppress
from dataclasses import asdict, dataclass
from pathlib import Path

from probe.runtime.wakeup import Wakeup
from probe.telemetry.broker import DEFAULT_PORTS, BrokerSettings
from probe.telemetry.limits import Limits

_FORMAT_VERSION = 1
_MAX_ANSWER_BYTES = 16_384
_ANSWER_TIMEOUT_S = 5.0
_RETRY_S = 5.0
_IDLE_S = 3600.0
_ESTABLISHED = "01"


@dataclass(frozen=True, slots=True)
class LinkState:
    """The defaults stand for a daemon that is there but has not said how it is."""

    settings: str = ""
    """Their `fingerprint`."""
    limits: Limits | None = None
    """None while it is not connected."""
    problem: str | None = None
    has_reported: bool = False


def fingerprint(settings: BrokerSettings, device: str) -> str:
    """The same for the same settings, from whichever directory their files were named."""
    values = (v.resolve() if isinstance(v, Path) else v for v in asdict(settings).values())
    return _digest(device, *values)


class Presence:
    """Answers on a thread of its own, as the publisher may be stuck in a name look-up."""

    def __init__(self, settings: BrokerSettings, state: Callable[[], LinkState]) -> None:
        self._address = _address(settings)
        self._state = state
        self._stop = Wakeup()
        self._thread = threading.Thread(target=self._run, name="presence", daemon=True)
        self._listener: socket.socket | None = None

    def start(self) -> None:
        if self._address:
            self._listen()
            self._thread.start()

    def close(self) -> None:
        self._stop.set()
        if self._thread.is_alive():
            self._thread.join()
        if self._listener:
            self._listener.close()

    def _listen(self) -> None:
        """It fails while another daemon with this login has the name, and keeps `check` away."""
        with suppress(OSError):
            self._listener = socket.create_server(self._address, family=socket.AF_UNIX)
            self._listener.setblocking(False)

    def _run(self) -> None:
        while not self._listener:
            if self._stop.wait(_RETRY_S):
                return
            self._listen()
        while not self._stop.wait(_IDLE_S, self._listener.fileno()):
            try:
                with self._listener.accept()[0] as asker:
                    answer = {"version": _FORMAT_VERSION, **asdict(self._state())}
                    asker.send(json.dumps(answer).encode(), socket.MSG_DONTWAIT)
            except OSError:
                self._stop.wait(_RETRY_S / 50)  # It may be a lack of files, which would spin.


def ask_daemon(settings: BrokerSettings) -> LinkState | None:
    """None if no daemon on this box has the login of `settings`."""
    if not (address := _address(settings)):
        return None
    try:
        with socket.socket(socket.AF_UNIX) as link:
            link.settimeout(_ANSWER_TIMEOUT_S)
            link.connect(address)
            answer = json.loads(link.recv(_MAX_ANSWER_BYTES))
        if answer.pop("version") != _FORMAT_VERSION:
            return LinkState()
        return LinkState(**answer | {"limits": answer["limits"] and Limits(**answer["limits"])})
    except ConnectionRefusedError:
        return None
    except (OSError, ValueError, TypeError, KeyError, AttributeError):
        return LinkState()


def has_login(settings: BrokerSettings) -> bool:
    """Without one, the broker can only go by the client id that it is given."""
    return bool(settings.username or settings.cert_file)


def is_connected_to(port: int) -> bool:
    """Whether any program on this box has a TCP connection to such a port."""
    for table in ("/proc/net/tcp", "/proc/net/tcp6"):
        with suppress(OSError):
            for row in Path(table).read_text().splitlines()[1:]:
                _, _, remote, state, *_ = row.split()
                if state == _ESTABLISHED and remote.endswith(f":{port:04X}"):
                    return True
    return False


def _address(settings: BrokerSettings) -> str:
    """Empty without a login. The host is left out, as one broker has many names."""
    if not has_login(settings):
        return ""
    # The two standard ports most likely lead to one broker.
    port = 0 if settings.port in DEFAULT_PORTS.values() else settings.port
    # A certificate is the box's identity, whichever copy or renewal of it is used.
    login = "a certificate" if settings.cert_file else f"user {settings.username}"
    return f"\0wmber-probe-{_digest(login, port)}"


def _digest(*values: object) -> str:
    return hashlib.sha256(ascii(values).encode()).hexdigest()[:32]
