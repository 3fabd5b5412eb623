"""Pictures that wait for the broker. It has no socket.

A picture is some twenty reports long, and of less worth than one. So it never enters the spool,
goes only when nothing else can, and is given up at the first refusal.
"""

import logging
import math
import threading
from collections import deque

from probe.runtime.fault_log import FaultLog
from probe.telemetry.limits import Limits
from probe.telemetry.refusals import Blame, Refusal

_log = logging.getLogger(__name__)
_CAPACITY = 3
_FOUND_LIMIT_LASTS_S = 86_400.0
_LOWER_THE_SIZE = "raise its limit on the size of a message, or lower evidence.picture_kb"


class EvidenceQueue:
    """Safe to share between threads. When it is full, the oldest goes."""

    def __init__(self, topic: str) -> None:
        self.topic = topic
        self._lock = threading.Lock()
        self._payloads: deque[bytes] = deque(maxlen=_CAPACITY)
        self._failing_bytes = 0.0
        self._failing_until_s = -math.inf
        self._faults = FaultLog(_log)

    def __bool__(self) -> bool:
        return bool(self._payloads)

    def append(self, payload: bytes) -> None:
        with self._lock:
            self._payloads.append(payload)

    def take(self, limits: Limits, now_s: float) -> bytes | None:
        """The oldest that the broker is not known to refuse. It is never offered again."""
        with self._lock:
            while self._payloads:
                payload = self._payloads.popleft()
                is_suspect = now_s < self._failing_until_s and len(payload) >= self._failing_bytes
                if limits.fits(self.topic, len(payload)) and not is_suspect:
                    return payload
                self._faults.failed(f"a picture is too large for the broker; {_LOWER_THE_SIZE}")
        return None

    def answered(self, payload: bytes, refusal: Refusal | None, now_s: float) -> None:
        """A broker that hangs up on it has refused it too."""
        if refusal is None:
            self._faults.recovered(f"the broker accepts {self.topic} again")
            return
        remedy = "check its access rules and quotas"
        if refusal.blame in (Blame.SIZE, Blame.UNKNOWN):
            # The limit is somewhere below, and each try that passes it costs the connection.
            self._failing_bytes = len(payload) / 2
            self._failing_until_s, remedy = now_s + _FOUND_LIMIT_LASTS_S, _LOWER_THE_SIZE
        self._faults.failed(f"the broker refuses {self.topic}: {refusal}; {remedy}")
