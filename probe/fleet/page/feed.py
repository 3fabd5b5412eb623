"""The page's one connection to the broker."""

from probe.fleet.incidents.feed import Feed
from probe.fleet.page.board import Board
from probe.telemetry.broker import BrokerSettings
from probe.telemetry.topics import topic


class PageFeed(Feed):
    """What the grouping of incidents needs, and events and evidence too."""

    def __init__(self, settings: BrokerSettings, board: Board) -> None:
        super().__init__(settings, board.take)
        self._filters += [topic(settings.prefix, "+", kind) for kind in ("event", "evidence")]
