"""Count what is lost when one of two collectors is killed and the database is restarted.

After a fifth of the run one collector gets SIGKILL. The database stops after two fifths and is back
after three. The collector returns after four, unless the scenario says otherwise.
"""

import argparse
import json
import tempfile
import time
from concurrent.futures import ProcessPoolExecutor
from contextlib import ExitStack
from dataclasses import dataclass
from pathlib import Path

from probe.telemetry.broker import BrokerSettings
from tools.fleet.servers import DATABASES, Broker, Collect, add_database_option, holds_within
from tools.fleet.simulate import add_fleet_options, simulate

_SETTLE_S = 10


@dataclass(frozen=True, slots=True)
class Scenario:
    collector_returns: bool = True
    session_expiry_s: int = 86_400
    one_group: bool = True
    database_killed: bool = False
    max_queued_messages: int = 1_000_000


SCENARIOS = {
    "returns": Scenario(),
    "returns-default-queue": Scenario(max_queued_messages=1000),
    "gone": Scenario(collector_returns=False),
    "gone-no-session": Scenario(collector_returns=False, session_expiry_s=0),
    "gone-two-groups": Scenario(collector_returns=False, one_group=False),
    "database-killed": Scenario(database_killed=True),
}


def measure(
    directory: Path, scenario: Scenario, fleet: tuple[int, float, int], kind: str
) -> dict[str, int]:
    """`fleet` is the number of receivers, the interval in seconds and the number of intervals."""
    with ExitStack() as stack:
        limit = f"max_queued_messages {scenario.max_queued_messages}"
        broker = stack.enter_context(Broker(directory, limit))
        database = stack.enter_context(DATABASES[kind](directory))

        def member(name: str) -> Collect:
            options = ["--database", database.write_url, "--client-id", name]
            options += ["--share-group", "store" if scenario.one_group else name]
            options += ["--session-expiry", str(scenario.session_expiry_s)]
            return stack.enter_context(Collect(directory, broker.url, *options)).subscribed()

        victim, survivor = member("victim"), member("survivor")
        pool = stack.enter_context(ProcessPoolExecutor(1))
        running = pool.submit(simulate, BrokerSettings(broker.url), *fleet)
        holds_within(_SETTLE_S, lambda: victim.messages("stored"))
        start, fifth_s = time.monotonic(), fleet[1] * fleet[2] / 5

        def after(fifths: int) -> None:
            time.sleep(max(0.0, start + fifths * fifth_s - time.monotonic()))

        after(1)
        shares = [round(each.messages("stored")) for each in (victim, survivor)]
        victim.stop(kill=True)
        after(2)
        database.stop(kill=scenario.database_killed)
        after(3)
        database.start()
        after(4)
        if scenario.collector_returns:
            victim.start()
        sent = running.result().reports
        _settle([survivor, victim] if scenario.collector_returns else [survivor])
        stored = database.stored_reports()
        return {
            "sent": sent,
            "lost": sent - len(set(stored)),
            "stored_twice": len(stored) - len(set(stored)),
            "stored_by_victim_before_kill": shares[0],
            "stored_by_survivor_before_kill": shares[1],
        }


def _settle(collectors: list[Collect]) -> None:
    """Until they store no more, so that a slow machine's backlog is not counted as lost."""
    before = None
    while before != (stored := sum(each.messages("stored") for each in collectors)):
        before = stored
        time.sleep(_SETTLE_S)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("scenarios", nargs="+", choices=list(SCENARIOS))
    add_fleet_options(parser, receivers=5000, intervals=3)
    add_database_option(parser)
    arguments = parser.parse_args()
    fleet = arguments.receivers, arguments.interval, arguments.intervals
    for name in arguments.scenarios:
        with tempfile.TemporaryDirectory() as directory:
            result = measure(Path(directory), SCENARIOS[name], fleet, arguments.database)
        print(json.dumps({"scenario": name, **result}), flush=True)


if __name__ == "__main__":
    main()
