"""A small fleet whose JSON messages reach a `Grouper` on a simulated clock."""

import json
import random
from dataclasses import dataclass, field
from math import inf

from probe.fleet.decoding import decode
from probe.fleet.incidents import Grouper, LastWill
from probe.fleet.receiver import Moment

EPOCH = 1_800_000_000.0
DAMAGE = {"mos": 2.5, "damaged_frames": 12}
NO_SIGNAL = {"state": "no_signal", "mos": None, "no_signal_s": 1.0}


@dataclass
class Box:
    name: str
    labels: dict = field(default_factory=dict)
    services: tuple = (1,)
    interval: float = 10
    phase: float = 0
    quiet: bool = False
    started: float = -5000
    clock_error: object = 0
    """Seconds, or a function of the true time."""
    arrival: object = None
    """From when a report is made to when it arrives, or to None if it is lost."""
    copies: int = 1
    until: float = inf
    parting: str | None = None
    wills: tuple = ()
    """When the broker sends its will, though it lives on."""
    returns: tuple = ()
    """When it sends its status again."""
    changes: list = field(default_factory=list)
    """Start, end, fields and, if not all, the services of whose reports they are."""

    def hit(self, start, end, fields=DAMAGE, services=None):
        self.changes.append((start, end, fields, services))

    def messages(self, end):
        """With their arrivals."""
        labels = {f"label_{name}": value for name, value in self.labels.items()}
        pace = {"interval": 300, "analysis_interval": self.interval} if self.quiet else {}
        status = {"online": True, "boot": "b", "interval": self.interval} | pace | labels
        yield from ((at, self._decoded("status", status)) for at in (0, *self.returns))
        for seq, (made, report) in enumerate(self._reports(min(end, self.until))):
            error = self.clock_error
            time = report["time"] + (error(made) if callable(error) else error)
            arrival = self.arrival(made) if self.arrival else made + 0.05
            report |= {"boot": "b", "seq": seq, "time": EPOCH + time} | labels
            if arrival is not None:
                report["spool_messages"] = int(self._was_spooled(made))
                yield from [(arrival, self._decoded("report", report))] * self.copies
        yield from ((at, LastWill(self.name)) for at in self.wills)
        if self.parting == "will":
            yield self.until + 1, LastWill(self.name)
        elif self.parting == "stop":
            yield self.until + 1, self._decoded("status", {"online": False, "reason": "stopped"})

    def _was_spooled(self, made):
        return bool(self.arrival) and (self.arrival(made - self.interval) or 0) > made + 60

    def _reports(self, end):
        held, before = {}, {}
        time = self.phase + self.interval
        while time <= end:
            for place, service in enumerate(self.services):
                report = self._interval(time, service)
                is_clean = report["state"] == "ok" and report["mos"] == 5
                kind = report["service_id"], report["state"]
                if self.quiet and is_clean and before.get(place) == kind:
                    count = held.pop(place, {}).get("intervals", 0) + 1
                    held[place] = report | {"intervals": count, "duration": count * self.interval}
                    if count * self.interval >= 300:
                        yield time, held.pop(place)
                else:
                    if place in held:
                        yield time, held.pop(place)
                    yield time, report
                before[place] = kind
            time += self.interval

    def _interval(self, time, service):
        report = {"time": time, "duration": self.interval, "uptime_s": time - self.started}
        report |= {"service_id": service, "name": "News", "state": "ok", "mos": 5}
        for start, end, fields, services in self.changes:
            if start < time and end > time - self.interval:
                report |= fields if services is None or report["service_id"] in services else {}
        return report

    def _decoded(self, kind, fields):
        return decode(f"wmber/{self.name}/{kind}", json.dumps(fields).encode())


def boxes(count, labels=None, seed=0, **settings):
    """Out of phase with each other."""
    name = "-".join(map(str, (*(labels or {"": "box"}).values(), *settings.get("services", ()))))
    draw = random.Random(f"{name}{seed}")
    interval = settings.get("interval", 10)
    return [
        Box(f"{name}-{n}", labels or {}, phase=draw.uniform(0, interval), **settings)
        for n in range(count)
    ]


def hit(fleet, *arguments, **keywords):
    for box in fleet:
        box.hit(*arguments, **keywords)


def play(fleet, end, *, since=0, away=(inf, inf), grouper=None):
    """Each incident's lines, with the time `at` which each came. `away` is from the broker."""
    grouper = grouper or Grouper()
    messages = sorted((m for box in fleet for m in box.messages(end)), key=lambda m: m[0])
    messages = [(max(at, since), m) for at, m in messages if at == 0 or at >= since][::-1]
    lines = []
    for tick in range(2 * since, 2 * end):
        now = tick / 2
        while messages and messages[-1][0] <= now:
            at, message = messages.pop()
            if not away[0] <= at < away[1]:
                grouper.take(message, Moment(at + 77, EPOCH + at))
        connected = not away[0] <= now < away[1]
        news = grouper.advance(Moment(now + 77, EPOCH + now), connected=connected)
        lines += [incident.as_json() | {"at": now} for incident in news]
    return lines


def outcome(lines):
    """Scope, label or device, and count of each incident. All must have opened and closed once."""
    opened, closed = ([n for n in lines if n["state"] == state] for state in ("open", "closed"))
    assert sorted(n["id"] for n in opened) == sorted({n["id"] for n in closed})
    assert len(opened) == len(closed)
    return [
        (n["scope"], n["device"] or ",".join(n["labels"].values()), n["affected"]) for n in closed
    ]
