"""The subscription from which the grouping is fed."""

from collections.abc import Callable, Sequence
from dataclasses import replace

from probe.fleet.incidents.records import LastWill
from probe.fleet.records import Message, Rejection, Status
from probe.fleet.subscription import Acknowledge, Session, Subscription
from probe.telemetry.broker import BrokerSettings

_KEEPALIVE_S = 10
"""A dead link shows within twice this, before any receiver can seem silent."""


class Feed(Subscription):
    """Statuses and reports, and any `further_kinds`. A last will comes as a `LastWill`."""

    def __init__(
        self,
        settings: BrokerSettings,
        take: Callable[[Message | LastWill | Rejection], None],
        further_kinds: Sequence[str] = (),
    ) -> None:
        settings = replace(settings, keepalive_s=_KEEPALIVE_S)
        super().__init__(settings, ("status", "report", *further_kinds), Session(), self._pass_on)
        self._take = take

    def _pass_on(self, message: Message | Rejection, acknowledge: Acknowledge) -> None:
        if (
            isinstance(message, Status)
            and not message.online
            and message.reason == "connection_lost"
        ):
            self._take(LastWill(message.device))
        else:
            self._take(message)
        acknowledge()
