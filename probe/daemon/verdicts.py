"""What a check can conclude."""

OK, WARN, FAIL = "ok", "WARN", "FAIL"

Outcome = tuple[str, str] | None
"""A verdict and its reason; None where the configuration does not use the thing."""
