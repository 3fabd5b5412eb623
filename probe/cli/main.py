"""The `wmber-probe` command. Only the chosen subcommand is imported."""

import argparse
import atexit
import gc
import importlib
import io
import logging
import os
import signal
import sys
from collections.abc import Sequence
from typing import NoReturn

from probe import __version__
from probe.errors import MissingExtraError, ProbeError, UsageError, describe_os_error
from probe.runtime.text import printable
from probe.runtime.urls import without_url_secrets

_COMMANDS = {
    "analyze": "score a recording",
    "run": "score a live input and publish reports",
    "check": "test a receiver's configuration, devices, broker and model",
    "demo": "make a stream, damage it and score it",
    "impair": "apply seeded loss to a transport stream",
    "fetch-model": "install the face model",
    "calibrate": "build a MOS table from opinion scores",
    "evaluate": "judge metrics against opinion scores or gaze",
    "compare": "score a stream against its original",
    "watch": "show the fleet in a live table",
    "collect": "export the fleet's reports to Prometheus or a time-series database",
    "incidents": "group the fleet's faults, and say where each one is",
    "serve": "show the fleet and its incidents on a web page",
}
_EXTRA_OF_PACKAGE = {
    "PIL": "page",
    "dpkt": "pcap",
    "flask": "page",
    "jinja2": "report",
    "matplotlib": "lab",
    "prometheus_client": "fleet",
    "pygal": "page",
    "rich": "fleet",
    "scipy": "lab",
    "skimage": "lab",
    "waitress": "page",
}
_BASE_PACKAGES = {
    "av": "PyAV",
    "httpx": "HTTPX",
    "numpy": "NumPy",
    "paho": "paho-mqtt",
    "serial": "pyserial",
    "tqdm": "tqdm",
}
"""By module. A receiver that has no pip gets them one by one, and may lack some."""
_INTERRUPTED = 130


class _Parser(argparse.ArgumentParser):
    def error(self, message: str) -> NoReturn:
        raise UsageError(f"{message}; see '{self.prog} --help'")


def main(argv: Sequence[str] | None = None) -> int:
    """Run one command and return its exit status."""
    words = list(sys.argv[1:] if argv is None else argv)
    if words[:1] == ["run"]:
        # Loading takes seconds on a receiver. A request to reload waits until the daemon takes it.
        signal.pthread_sigmask(signal.SIG_BLOCK, [signal.SIGHUP])
    # NumPy's BLAS would start a spinning thread per core, for matrices of a few hundred cells.
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
    atexit.register(gc.freeze)  # collecting the imported modules at exit would only take time
    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(errors="replace")  # a service's name may not fit the locale
    logging.basicConfig(format="%(levelname)s: %(message)s", level=logging.WARNING)
    logging.getLogger("probe").setLevel(logging.INFO)
    try:
        status = _dispatch(words)
        sys.stdout.flush()
    except ProbeError as error:
        return _fail(str(error), words, error.exit_status)
    except KeyboardInterrupt:
        return _INTERRUPTED
    except BrokenPipeError:
        # The reader has gone, as after `| head`. Keep the interpreter's last flush quiet.
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        return 1
    except OSError as error:
        return _fail(describe_os_error(error), words)
    except Exception as error:
        if os.environ.get("PROBE_TRACEBACK"):
            raise
        remedy = "set PROBE_TRACEBACK=1 and report the output"
        return _fail(f"internal error: {error!r}; {remedy}", words)
    return status


def _dispatch(argv: list[str]) -> int:
    parser = _Parser(prog="wmber-probe", description="Measure the video damage that viewers see.")
    parser.add_argument("--version", action="version", version=f"wmber-probe {__version__}")
    commands = parser.add_subparsers(metavar="COMMAND", required=True)
    try:
        for name, job in _COMMANDS.items():
            command = commands.add_parser(name, help=job, description=f"{job[0].upper()}{job[1:]}.")
            if argv[:1] == [name]:
                module = importlib.import_module(f"probe.cli.{name.replace('-', '_')}")
                module.configure(command)
                command.set_defaults(execute=module.execute)
        arguments = parser.parse_args(argv)
        return int(arguments.execute(arguments))
    except ModuleNotFoundError as error:
        missing = (error.name or "").partition(".")[0]
        if package := _BASE_PACKAGES.get(missing):
            raise ProbeError(f"'{argv[0]}' needs {package}; install that package") from error
        extra = _EXTRA_OF_PACKAGE.get(missing)
        if extra is None:
            raise
        raise MissingExtraError(f"'{argv[0]}'", extra) from error


def _fail(message: str, words: list[str], status: int = 1) -> int:
    """A mistyped option, or a URL in the place of a file, is quoted back, and may hold a secret."""
    print(f"wmber-probe: {printable(without_url_secrets(message, words))}", file=sys.stderr)
    return status
