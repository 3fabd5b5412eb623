"""`wmber-probe check`: say what would keep the daemon from working."""

import argparse

from probe.cli.daemon_options import add_daemon_options, daemon_config
from probe.errors import ProbeError
from probe.runtime.text import printable


def configure(parser: argparse.ArgumentParser) -> None:
    add_daemon_options(parser)


def execute(arguments: argparse.Namespace) -> int:
    config = daemon_config(arguments)
    from probe.daemon.checks import run_checks
    from probe.daemon.verdicts import FAIL

    failed = []
    for finding in run_checks(config):
        print(f"{finding.verdict:<5}{finding.subject:<15}{printable(finding.detail)}", flush=True)
        if finding.verdict == FAIL:
            failed.append(finding.subject)
    if failed:
        raise ProbeError(f"the check failed for {', '.join(failed)}; fix the lines marked {FAIL}")
    return 0
