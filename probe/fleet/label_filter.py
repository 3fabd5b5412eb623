"""Choosing receivers by their labels."""

from collections import defaultdict
from collections.abc import Iterable

from probe.errors import UsageError
from probe.fleet.labels import is_label
from probe.fleet.receiver import ReceiverView
from probe.telemetry.labels import MAX_VALUE_CHARACTERS


class LabelFilter:
    """Each term is NAME=VALUE. A receiver must have every name, with any of its values."""

    def __init__(self, terms: Iterable[str]) -> None:
        self._wanted: defaultdict[str, set[str]] = defaultdict(set)
        for term in terms:
            name, _, value = term.partition("=")
            if not is_label(name, value):
                raise UsageError(
                    f"--label {term!r} is no label; use NAME=VALUE, as in region=south, with a "
                    f"lower-case name and 1 to {MAX_VALUE_CHARACTERS} printable characters"
                )
            self._wanted[name].add(value)

    def chosen(self, receivers: Iterable[ReceiverView]) -> list[ReceiverView]:
        wanted = self._wanted.items()
        return [r for r in receivers if all(r.labels.get(n) in values for n, values in wanted)]
