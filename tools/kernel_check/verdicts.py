"""From a scenario's text and its output to a verdict on each result."""

import re
from dataclasses import dataclass

RIGHT = "right"
_NAMED = re.compile(r"^\s*result ([\w.-]+) ", re.MULTILINE)
_ANNOUNCED = re.compile(r"^EXPECT (\S+)$", re.MULTILINE)
_GIVEN = re.compile(r"^RESULT (\S+) (.*)$", re.MULTILINE)
_STATUS = re.compile(r"^STATUS (\d+)$", re.MULTILINE)


@dataclass(frozen=True, slots=True)
class Verdict:
    name: str
    outcome: str
    """`RIGHT`, or what went wrong."""


def judge(scenario: str, output: str) -> list[Verdict]:
    """A result that is given twice must be right both times."""
    given = [Verdict(*match) for match in _GIVEN.findall(output)]
    expected = dict.fromkeys(_NAMED.findall(scenario) + _ANNOUNCED.findall(output))
    names = {verdict.name for verdict in given}
    verdicts = given + [Verdict(name, "missing") for name in expected if name not in names]
    if not verdicts:
        verdicts.append(Verdict("any-result", "missing"))
    status = _STATUS.search(output)
    if status is None:
        verdicts.append(Verdict("end", "missing: the guest failed, or its time ran out"))
    elif status[1] != "0":
        verdicts.append(Verdict("end", f"wrong: the scenario ended with status {status[1]}"))
    return verdicts
