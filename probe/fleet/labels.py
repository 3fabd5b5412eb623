"""The labels that say where a receiver is: the fields `label_NAME` of its messages.

A label that breaks the bounds is left out and counted. The rest of its message is still read.
"""

import re
from collections.abc import Mapping
from functools import lru_cache
from types import MappingProxyType

PREFIX = "label_"
"""Labels keep it in metrics and tags, so none can collide with a name such as `device` or `job`."""
MAX_LABELS = 8
MAX_VALUE_CHARACTERS = 64
_NAME = re.compile(r"[a-z][a-z0-9_]{0,31}")

Labels = Mapping[str, str]
"""Values by name, without the prefix, in the order of the names. Shared, so read-only."""
NO_LABELS: Labels = MappingProxyType({})


def is_label(name: str, value: str) -> bool:
    fits = 0 < len(value) <= MAX_VALUE_CHARACTERS and value.isprintable()
    return fits and bool(_NAME.fullmatch(name))


# Cached so that receivers with the same labels share one mapping.
@lru_cache(maxsize=4096)
def checked_labels(fields: tuple[str, ...], values: tuple[str, ...]) -> Labels:
    """Of the valid ones, the first `MAX_LABELS` by name. `fields` have the prefix."""
    offered = zip((field.removeprefix(PREFIX) for field in fields), values, strict=True)
    valid = sorted(label for label in offered if is_label(*label))
    return MappingProxyType(dict(valid[:MAX_LABELS]))
