"""Files of fitted parameters: JSON that names its format and version."""

import json
from collections.abc import Callable
from pathlib import Path
from typing import Any, TypeVar

import numpy as np

from probe.arrays import FloatArray
from probe.errors import ProbeError
from probe.lab.sheet import LARGEST_NUMBER
from probe.runtime.nesting import read_json
from probe.runtime.user_files import FIT

Fitted = TypeVar("Fitted")


def write_fitted(path: Path, name: str, version: int, fields: dict[str, Any]) -> None:
    document = {"format": name, "version": version} | fields
    path.write_text(json.dumps(document, indent=1, allow_nan=False) + "\n", encoding="utf-8")


def read_fitted(path: Path, name: str, version: int, parse: Callable[[Any], Fitted]) -> Fitted:
    """What `parse` makes of the document. It may raise whatever a wrong shape leads to."""
    try:
        document: Any = read_json(path, FIT)
        if document["format"] != name:
            raise ValueError(f"its format is {document['format']!r:.60}")
        if document["version"] != version:
            raise ValueError(f"version {document['version']!r:.20}, where {version} is known")
        return parse(document)
    except (ValueError, KeyError, TypeError, AttributeError) as error:
        cause = f"no {error}" if isinstance(error, KeyError) else f"{error!s:.200}"
        raise ProbeError(
            f"{path} is no usable {name} file ({cause}); make one with 'compare --fit'"
        ) from error


def finite_array(field: Any, shape: tuple[int, ...]) -> FloatArray:
    array = np.array(field, np.float64)
    if array.shape != shape or not (np.abs(array) <= LARGEST_NUMBER).all():
        raise ValueError(
            f"expected {' by '.join(map(str, shape))} numbers, none over {LARGEST_NUMBER:g}"
        )
    return array
