"""Labels say where a receiver is. They are bounded, as each is an index to whoever stores it."""

import re

FIELD_PREFIX = "label_"
"""Metrics and tags keep it, so no label can collide with a name such as `device` or `job`."""
MAX_LABELS = 8
MAX_VALUE_CHARACTERS = 64
NAME = re.compile(r"[a-z][a-z0-9_]{0,31}")
NAME_RULE = "1 to 32 small letters (a to z), digits and _ that start with a letter"


def is_value(text: str) -> bool:
    return 0 < len(text) <= MAX_VALUE_CHARACTERS and text.isprintable()
