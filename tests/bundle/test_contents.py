"""What goes into a bundle."""

import ast
import zipfile
from fnmatch import fnmatch

import pytest

from tools.bundle.parts import listing, wheel_parts
from tools.bundle.pruning import UNUSED_MODULES
from tools.bundle.wheels import ROOT, placeholder_wheel


def imported_modules(file):
    for node in ast.walk(ast.parse(file.read_text())):
        if isinstance(node, ast.Import):
            yield from (alias.name for alias in node.names)
        elif isinstance(node, ast.ImportFrom):
            yield node.module


def test_the_project_imports_nothing_that_is_pruned():
    files = [*ROOT.glob("probe/**/*.py"), *ROOT.glob("tools/bundle/setup/*.py")]
    names = {name.partition(".")[0] for file in files for name in imported_modules(file)}
    assert "sqlite3" in names
    assert [name for name in names if any(fnmatch(name, p) for p in UNUSED_MODULES)] == []


@pytest.fixture
def metadata(tmp_path):
    with zipfile.ZipFile(placeholder_wheel("codec", "1.0", tmp_path)) as wheel:
        wheel.extractall(tmp_path)
    return tmp_path / "codec-1.0.dist-info"


def declare(metadata, field, *libraries):
    with (metadata / "METADATA").open("a") as file:
        file.write(f"{field}\n")
    (metadata.parent / "codec.libs").mkdir()
    for name in libraries:
        (metadata.parent / "codec.libs" / name).touch()
    (metadata / "RECORD").write_text("".join(f"codec.libs/{name},,\n" for name in libraries))


def test_the_libraries_inside_a_wheel_are_listed_with_their_own_licences(metadata, tmp_path):
    declare(metadata, "License-Expression: MIT", "libx265-6babfbdd.so.217")
    (metadata / "LICENSE.txt").write_text("the text")
    lines = listing(wheel_parts(metadata, tmp_path / "tree")).splitlines()
    assert [" ".join(line.split()) for line in lines[-2:]] == [
        "codec 1.0 PyPI MIT",
        "libx265 217 PyPI, in codec GPL-2.0-or-later",
    ]
    assert (tmp_path / "tree/share/licences/codec/LICENSE.txt").read_text() == "the text"


@pytest.mark.parametrize(
    ("field", "message"),
    [("License: MIT", "add the licence of libnew"), ("Summary: none", "declares no licence")],
)
def test_a_part_with_no_known_licence_stops_the_build(metadata, tmp_path, field, message):
    declare(metadata, field, "libnew-01234567.so.1")
    with pytest.raises(SystemExit, match=message):
        list(wheel_parts(metadata, tmp_path / "tree"))
