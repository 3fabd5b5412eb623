"""The two outputs of `collect`.

Each has a connection of its own, so that a stalled database does not make the fleet look silent.
"""

import gc
import logging
from collections.abc import Callable, Collection, Iterable, Iterator
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass

from prometheus_client import CollectorRegistry, ProcessCollector

from probe.fleet.archive import Archive
from probe.fleet.database import Database, DatabaseSettings
from probe.fleet.dating import SMALL_WINDOW_MESSAGES
from probe.fleet.decoding import decode, shared_decode
from probe.fleet.live import follow_fleet
from probe.fleet.metrics import fleet_page
from probe.fleet.metrics_server import serving
from probe.fleet.own_metrics import CollectorMetrics, Output
from probe.fleet.roster import Roster, RosterLimits
from probe.fleet.subscription import WINDOW_MESSAGES, Session, Subscription
from probe.telemetry.broker import BrokerSettings

_FINISH_TIMEOUT_S = 3.0
_OBJECTS_BETWEEN_SWEEPS = 200_000
"""Messages form no cycles. At Python's own 700, looking for some takes a seventh of the time."""

_log = logging.getLogger(__name__)


@dataclass(frozen=True, slots=True)
class CollectorSettings:
    broker: BrokerSettings
    listen: tuple[str, int] | None
    limits: RosterLimits
    database: DatabaseSettings | None
    session: Session
    """That of the database output."""


@contextmanager
def collecting(settings: CollectorSettings) -> Iterator[Callable[[], None]]:
    """Runs the outputs on their own threads. Yields a check that raises if one has failed."""
    registry = CollectorRegistry(auto_describe=True)
    outputs: dict[str, Output] = {}
    roster = archive = None
    # A member of a group is there to scale, and following the whole fleet would undo that.
    follows_fleet = settings.listen and not settings.session.share_group
    read = shared_decode() if follows_fleet and settings.database else decode
    if follows_fleet:
        roster = Roster(settings.limits)
        outputs["metrics"] = Output(follow_fleet(settings.broker, roster, read), roster)
    if settings.database:
        # Half of MQTT 5's window stays free, so that messages come in while held ones are written.
        is_v5 = settings.broker.mqtt_version == "5"
        max_held = WINDOW_MESSAGES // 2 if is_v5 else SMALL_WINDOW_MESSAGES
        archive = Archive(Database(settings.database).write, max_held=max_held)
        subscription = Subscription(
            settings.broker,
            ("report", "event"),
            settings.session,
            archive.take,
            archive.expect_redelivery,
            read,
        )
        outputs["database"] = Output(subscription, archive)
    registry.register(CollectorMetrics(outputs))
    ProcessCollector(registry=registry)

    def page(names: Collection[str]) -> Iterable[str]:
        return fleet_page(roster, names) if roster else ()

    def check() -> None:
        for output in outputs.values():
            output.subscription.check()
        if archive:
            archive.check()

    with ExitStack() as running:
        running.callback(gc.set_threshold, *gc.get_threshold())
        gc.set_threshold(_OBJECTS_BETWEEN_SWEEPS)
        if settings.listen:
            running.enter_context(serving(registry, *settings.listen, page))
        for output in outputs.values():
            output.subscription.start()
            running.callback(output.subscription.stop)
        if archive:
            archive.start()
            running.callback(_finish, archive, outputs["database"].subscription, settings.session)
        yield check


def _finish(archive: Archive, subscription: Subscription, session: Session) -> None:
    if not session.expiry_s:
        # The broker will forget this client, and with it whatever is not stored by then.
        subscription.leave()
        archive.drain(_FINISH_TIMEOUT_S)
    archive.stop(_FINISH_TIMEOUT_S)
    if archive.pending and not session.expiry_s:
        _log.warning("%d messages are lost; --session-expiry would keep them", archive.pending)
