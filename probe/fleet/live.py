"""A subscription that keeps a roster up to date."""

from probe.fleet.decoding import Decode, decode
from probe.fleet.records import Message, Rejection
from probe.fleet.roster import Roster
from probe.fleet.subscription import Acknowledge, Session, Subscription
from probe.telemetry.broker import BrokerSettings


def follow_fleet(settings: BrokerSettings, roster: Roster, read: Decode = decode) -> Subscription:
    """Not started yet. It has no lasting session: the present is all that a roster shows."""

    def deliver(message: Message | Rejection, acknowledge: Acknowledge) -> None:
        roster.take(message)
        acknowledge()

    return Subscription(settings, ("status", "report", "event"), Session(), deliver, read=read)
