"""Groups the faults that coincide, and says how far each reaches: docs/incidents.md.

The core is `Grouper`. It has no clock, thread or I/O, so a caller with two threads needs a lock.

    grouper = Grouper()
    grouper.take(message, now)                     # each result of `decoding.decode`
    for incident in grouper.advance(now):          # about twice a second
        print(incident.state, incident.as_json())  # "open", and later "closed" with the same id
    grouper.open_incidents()                       # with their present counts, oldest first

`now` is a `probe.fleet.receiver.Moment`. Give `advance` the argument `connected=False` while the
broker is away, or the whole fleet seems to have gone silent. Feed it statuses as well as reports,
and a `LastWill` for a status whose reason is `connection_lost`, as `feed.Feed` does.

In the order in which a report passes them:

| Module | Job |
| --- | --- |
| `symptoms` | Whether a report shows a fault, and which |
| `clock`, `history` | When that was, and what one receiver saw at a given time |
| `lag` | How far the subscriber itself is behind |
| `audience` | Who watches what, and how often each has faults of its own |
| `poll` | A cheap look at whether a fault has company |
| `examination`, `census` | Who was hit at one instant |
| `explanation` | Which services and labels those have in common |
| `attribution`, `ledger` | Which incident gets a fault, and the incidents from opening to closing |
| `judge`, `silences` | When to do each of these, for faults and for receivers that go silent |

`service` puts the core between the broker, through `feed`, and the outputs: `lines`, `announcer`,
`webhook` and `metrics`.
"""

from probe.fleet.incidents.grouper import Grouper
from probe.fleet.incidents.records import Incident, LastWill, Scope

__all__ = ["Grouper", "Incident", "LastWill", "Scope"]
