"""Tries a release on the receiver before it replaces the one in use. A failure is an exit status.

A processor that lacks an instruction ends the process, so each trial is a run of its own.
"""

import importlib
import pkgutil
import sqlite3
import ssl
import sys

import av
import numpy as np

from probe import kernels
from probe.saliency.faces import open_detector

_DAEMON_PACKAGES = ("config", "daemon", "receiver", "sources", "telemetry")
_OF_AN_EXTRA = "probe.sources.capture"


def try_libraries() -> None:
    for name in _DAEMON_PACKAGES:
        package = importlib.import_module(f"probe.{name}")
        for module in pkgutil.walk_packages(package.__path__, f"probe.{name}."):
            if module.name != _OF_AN_EXTRA:
                importlib.import_module(module.name)
    for codec in ("h264", "hevc", "mpeg2video"):
        av.CodecContext.create(codec, "r").open()
    np.linalg.solve(np.eye(3), np.ones(3))
    sqlite3.connect(":memory:").close()
    ssl.create_default_context()
    if not kernels.COMPILED:
        sys.exit("the C extension does not load")


def try_faces() -> None:
    if detector := open_detector(None):
        grey = np.full((288, 192), 128, np.uint8)
        detector.detect(av.VideoFrame.from_ndarray(grey, format="yuv420p"))
        sys.exit(not detector.working)


if __name__ == "__main__":
    match sys.argv[1:]:
        case ["libraries"]:
            try_libraries()
        case ["faces"]:
            try_faces()
        case _:
            sys.exit("usage: selftest.py libraries | faces")
