"""`wmber-probe run`: the daemon."""

import argparse

from probe.cli.daemon_options import add_daemon_options, daemon_config


def configure(parser: argparse.ArgumentParser) -> None:
    add_daemon_options(parser)


def execute(arguments: argparse.Namespace) -> int:
    config = daemon_config(arguments)
    from probe.daemon.service import serve  # A wrong configuration fails before FFmpeg loads.

    serve(config, reread=lambda: daemon_config(arguments))
    return 0
