"""Failures that reach the user as one line, which names the cause and the remedy."""


class ProbeError(Exception):
    """Unusable input or a failure at run time."""

    exit_status = 1


class UsageError(ProbeError):
    """A wrong command line or configuration."""

    exit_status = 2


class MissingExtraError(ProbeError):
    """A feature needs packages that the base install leaves out."""

    def __init__(self, feature: str, extra: str) -> None:
        super().__init__(
            f"{feature} needs the '{extra}' extra; "
            f"run pip install '.[{extra}]' in the wmber-probe source directory"
        )


def describe_os_error(error: OSError) -> str:
    place = f"{error.filename}: " if error.filename else ""
    return f"{place}{error.strerror or error}; check the path and its permissions"
