"""Posts incidents to a URL, on a thread of its own.

No message repeats the URL beyond its server, nor anything of an answer but its status: each may
hold a secret. For the same reason no redirect is followed.
"""

import logging
import ssl
import threading
from collections import deque
from http import HTTPStatus

import httpx

from probe.errors import UsageError
from probe.fleet.incidents.records import Incident, Scope
from probe.runtime.backoff import Backoff
from probe.runtime.fault_log import FaultLog
from probe.runtime.urls import server_only

MAX_WAITING = 1000
"""For the incidents of devices, and as many again for the others, which go first."""
_ATTEMPTS = 30
_RETRY_S = 1.0, 60.0
_TIMEOUT_S = 10.0
_FINISH_S = 3.0
_WORTH_A_RETRY = HTTPStatus.REQUEST_TIMEOUT, HTTPStatus.TOO_MANY_REQUESTS

_log = logging.getLogger(__name__)


class Webhook:
    """Raises `UsageError` for settings that cannot work."""

    def __init__(
        self, url: str, token: str | None = None, retry_s: tuple[float, float] = _RETRY_S
    ) -> None:
        self._url = _checked(url)
        self._name = f"the webhook at {server_only(url)}"
        if token is not None and not (token and token.isascii() and token.isprintable()):
            raise UsageError("--webhook-token-file holds no token; put one on its first line")
        self._client = httpx.Client(
            headers={"Authorization": f"Bearer {token}"} if token else {},
            timeout=_TIMEOUT_S,
            verify=ssl.create_default_context(),
            trust_env=False,
        )
        self._backoff = Backoff(*retry_s)
        self._faults = FaultLog(_log)
        self._wide: deque[Incident] = deque(maxlen=MAX_WAITING)
        self._own: deque[Incident] = deque(maxlen=MAX_WAITING)
        self._changed = threading.Condition()
        self._stopping = threading.Event()
        self._thread = threading.Thread(target=self._run, name="webhook", daemon=True)
        self._taken = 0
        self.outcomes = dict.fromkeys(("sent", "refused", "dropped"), 0)

    def start(self) -> None:
        self._thread.start()

    def send(self, incident: Incident) -> None:
        """Never waits. From a full queue the oldest goes."""
        queue = self._own if incident.scope is Scope.DEVICE else self._wide
        with self._changed:
            if len(queue) == MAX_WAITING:
                if not self.outcomes["dropped"]:
                    _log.warning("%s is far behind; the oldest incidents are dropped", self._name)
                self.outcomes["dropped"] += 1
            queue.append(incident)
            self._taken += 1
            self._changed.notify()

    def stop(self) -> None:
        """What waits gets one more try, within a few seconds."""
        with self._changed:
            self._stopping.set()
            self._changed.notify()
        self._thread.join(_FINISH_S)
        if lost := self._taken - self.outcomes["sent"]:
            _log.warning("%s did not get %d of %d messages", self._name, lost, self._taken)

    def _run(self) -> None:
        with self._client:
            while incident := self._next():
                outcome = self._deliver(incident)
                with self._changed:
                    self.outcomes[outcome] += 1

    def _next(self) -> Incident | None:
        with self._changed:
            self._changed.wait_for(lambda: self._wide or self._own or self._stopping.is_set())
            queue = self._wide or self._own
            return queue.popleft() if queue else None

    def _deliver(self, incident: Incident) -> str:
        for _ in range(_ATTEMPTS):
            if outcome := self._post(incident):
                self._backoff.reset()
                return outcome
            if self._stopping.wait(self._backoff.next_delay_s()):
                break
        return "dropped"

    def _post(self, incident: Incident) -> str | None:
        """None if it is worth another try."""
        try:
            with self._client.stream("POST", self._url, json=incident.as_json()) as answer:
                status = answer.status_code
        except httpx.HTTPError as error:
            # Only the system's own words are quoted: a protocol error quotes the server.
            cause = error if isinstance(error, httpx.NetworkError) else type(error).__name__
            self._faults.failed(f"{self._name} cannot be reached: {cause}; trying again")
            return None
        if answer.is_success:
            self._faults.recovered(f"{self._name} takes incidents again")
            return "sent"
        if answer.is_server_error or status in _WORTH_A_RETRY:
            self._faults.failed(f"{self._name} answers {status}; trying again")
            return None
        self._faults.failed(f"{self._name} answers {status}; check its URL and token")
        return "refused"


def _checked(text: str) -> httpx.URL:
    try:
        url = httpx.URL(text)
        is_valid = url.scheme in ("http", "https") and bool(url.host.encode("idna"))
        is_valid = is_valid and (url.port is None or 0 < url.port <= 0xFFFF)
    except (httpx.InvalidURL, ValueError):
        is_valid = False
    if not is_valid:
        raise UsageError("the webhook's address is no URL; use one like https://HOST/PATH")
    return url
