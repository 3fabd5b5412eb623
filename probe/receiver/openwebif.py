"""Enigma2's standby state and current service, from its web interface. It only ever reads."""

import json
import logging
import math
import re
import threading
import time
import urllib.error
import urllib.request
from collections.abc import Callable
from http.client import HTTPException
from pathlib import Path
from urllib.parse import urlsplit

from probe.errors import ProbeError
from probe.receiver.viewing import Viewing
from probe.runtime.fault_log import FaultLog
from probe.runtime.text import read_password

_log = logging.getLogger(__name__)
_ASK_EVERY_S = 1.5
_TIMEOUT_S = 3.0
_ANSWER_LASTS_S = 15.0
"""Enigma2 answers from its main loop, which can be busy for seconds."""
_LONGEST_ANSWER_BYTES = 1 << 16
_REFERENCE = re.compile(r"((?:[0-9A-Fa-f]{1,8}:){10})([^:]*)")
"""Ten numbers and a path. The first is the kind of player, the fourth the service."""
_DVB_PLAYER = 1


class OpenWebif:
    """Asks on a thread, and only while `viewing` is being called."""

    def __init__(
        self,
        url: str,
        username: str | None = None,
        password_file: Path | None = None,
        monotonic: Callable[[], float] = time.monotonic,
    ) -> None:
        self._url = url.rstrip("/") + "/api/statusinfo"
        self._server = urlsplit(url).netloc
        self._monotonic = monotonic
        self._passwords = urllib.request.HTTPPasswordMgrWithDefaultRealm()
        if username:
            password = read_password(password_file) if password_file else ""
            self._passwords.add_password(None, self._server, username, password)
        # Without its cookie, OpenWebif would keep a new session for each request.
        self._cookies = urllib.request.HTTPCookieProcessor()
        self._answer: tuple[Viewing | None, float] = (None, -math.inf)
        self._next_ask_s = -math.inf
        self._faults = FaultLog(_log)
        self.has_asked = False
        """Whether a first request has ended, well or badly."""

    def viewing(self) -> Viewing | None:
        """The latest answer, at once. None if there is none of late, or it names no service."""
        now_s = self._monotonic()
        if now_s >= self._next_ask_s:
            self._next_ask_s = math.inf
            threading.Thread(target=self._refresh, name="openwebif", daemon=True).start()
        viewing, answered_s = self._answer
        return viewing if now_s - answered_s < _ANSWER_LASTS_S else None

    def ask(self) -> Viewing | None:
        """Waits for the answer. Raises `ProbeError`, whose text holds nothing that was sent."""
        try:
            with self._opener().open(self._url, timeout=_TIMEOUT_S) as response:
                return read_status(response.read(_LONGEST_ANSWER_BYTES))
        except urllib.error.HTTPError as error:
            error.close()
            is_login = error.code in (401, 403)
            check = "openwebif.username and its password" if is_login else "openwebif.url"
            raise self._fault(f"answers {error.code}", check) from None
        except OSError as error:
            reason = getattr(error, "reason", error)
            raise self._fault(f"cannot be reached ({reason})", "openwebif.url") from None
        except (HTTPException, ValueError, RecursionError):
            raise self._fault("gives no status that can be read", "openwebif.url") from None

    def _refresh(self) -> None:
        try:
            self._answer = self.ask(), self._monotonic()
            self._faults.recovered("OpenWebif answers again")
        except ProbeError as error:
            self._faults.failed(str(error))
        finally:
            self._next_ask_s, self.has_asked = self._monotonic() + _ASK_EVERY_S, True

    def _opener(self) -> urllib.request.OpenerDirector:
        """With no proxy and no redirection, so that the login goes nowhere else."""
        opener = urllib.request.OpenerDirector()
        for handler in (
            urllib.request.HTTPHandler(),
            urllib.request.HTTPSHandler(),
            urllib.request.HTTPBasicAuthHandler(self._passwords),
            urllib.request.HTTPDefaultErrorHandler(),
            urllib.request.HTTPErrorProcessor(),
            self._cookies,
        ):
            opener.add_handler(handler)
        return opener

    def _fault(self, cause: str, check: str) -> ProbeError:
        return ProbeError(f"OpenWebif at {self._server} {cause}; check {check}")


def read_status(answer: bytes) -> Viewing | None:
    """Raises `ValueError`. Old versions name no service while it has no programme guide."""
    status = json.loads(answer.decode("utf-8", "replace"))
    standby = str(status.get("inStandby")).lower() if isinstance(status, dict) else None
    if standby not in ("true", "false"):
        raise ValueError("inStandby")
    if standby == "true":
        return Viewing()
    if not (match := _REFERENCE.match(str(status.get("currservice_serviceref")))):
        return None
    reference, path = match.groups()
    player, _, _, service_id = (int(number, 16) for number in reference.split(":")[:4])
    if player != _DVB_PLAYER or path:
        return Viewing()  # a recording, a file or a stream from the internet
    return Viewing(service_id, reference) if 0 < service_id <= 0xFFFF else None
