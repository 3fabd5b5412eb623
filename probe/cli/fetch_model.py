"""`wmber-probe fetch-model`"""

import argparse
import logging
from pathlib import Path

from probe.saliency.faces import installed_runtime
from probe.saliency.fetch import install_model
from probe.saliency.model import SYSTEM_DIRECTORY, install_directory

log = logging.getLogger(__name__)


def configure(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "--directory",
        type=Path,
        metavar="DIR",
        help=f"where to put it (default: ~/.local/share/wmber-probe; {SYSTEM_DIRECTORY} for root)",
    )
    parser.add_argument(
        "--wheel",
        type=Path,
        metavar="FILE",
        help="take it from this wheel of mediapipe 0.10.14 instead of downloading one",
    )


def execute(arguments: argparse.Namespace) -> int:
    print(install_model(arguments.directory or install_directory(), arguments.wheel))
    if installed_runtime() is None:
        log.warning("the model needs a TFLite runtime; install the 'faces' extra")
    return 0
