"""`wmber-probe run`: the daemon."""

import argparse
from dataclasses import replace

from probe.cli.daemon_options import add_daemon_options, daemon_config
from probe.config.records import Config
from probe.runtime.lean_imports import import_leanly


def configure(parser: argparse.ArgumentParser) -> None:
    add_daemon_options(parser)


def execute(arguments: argparse.Namespace) -> int:
    config = _read_config(arguments)
    if config.delivery:
        import_leanly("paho.mqtt.client")
    from probe.daemon.service import serve

    serve(config, reread=lambda: _read_config(arguments))
    return 0


def _read_config(arguments: argparse.Namespace) -> Config:
    config = daemon_config(arguments)
    import_leanly("numpy")
    from probe.analysis import feasible
    from probe.video.pyav import pyav_absence

    # Only the worker loads PyAV, and finds its other faults.
    return replace(config, analysis=feasible(config.analysis, pyav_absence))
