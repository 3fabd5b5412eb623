"""What a receiver does without. Whatever is not named here stays, so a new import just works."""

import shutil
from collections.abc import Iterable
from pathlib import Path

# fmt: off
UNUSED_MODULES = (
    # Development
    "cProfile", "distutils", "doctest", "ensurepip", "lib2to3", "_lsprof", "modulefinder", "pdb",
    "profile", "pstats", "pyclbr", "pydoc", "pydoc_data", "tabnanny", "test", "trace", "unittest",
    "venv", "zipapp", "_distutils_system_mod", "sitecustomize",
    # CPython's own tests and examples
    "_ctypes_test", "_test*", "_xx*", "xxlimited*", "__phello__", "antigravity", "this",
    # Terminals and windows
    "curses", "_curses*", "readline", "rlcompleter", "turtle", "webbrowser",
    # Sound, mail, news, and servers of web applications
    "aifc", "audioop", "ossaudiodev", "sndhdr", "sunau", "wave", "imaplib", "mailbox", "mailcap",
    "nntplib", "poplib", "smtpd", "smtplib", "telnetlib", "cgi", "cgitb", "wsgiref", "xmlrpc",
    # Those that would bring large libraries with them
    "crypt", "_crypt", "dbm", "_dbm", "shelve", "nis",
)
"""Patterns for modules of the standard library, be they Python or C."""

_UNUSED_IN_PACKAGES = (
    "bin", "**/tests", "**/*.pyi", "**/*.pxd", "**/*.pyx", "**/*.h", "**/*.c", "**/*.a",
    "numpy/distutils", "numpy/f2py", "numpy/doc", "numpy/_pyinstaller", "numpy/random/_examples",
    "numpy/core/include", "numpy/core/lib", "numpy/core/_simd.*", "numpy/**/setup.py",
    # NumPy imports _multiarray_tests at its start; these others serve only its tests.
    "numpy/core/_operand_flag_tests.*", "numpy/core/_rational_tests.*",
    "numpy/core/_struct_ufunc_tests.*", "numpy/core/_umath_tests.*",
)
# fmt: on


def prune_standard_library(library: Path) -> None:
    for name in UNUSED_MODULES:
        _remove(library, (name, f"{name}.py", f"lib-dynload/{name}.*.so"))
    _remove(library, ("config-*", "EXTERNALLY-MANAGED"))


def prune_packages(packages: Path) -> None:
    _remove(packages, _UNUSED_IN_PACKAGES)
    for extension in list(packages.rglob("*.so")):
        # PyAV ships the source of each compiled module, which Python never imports.
        extension.with_name(extension.name.partition(".")[0] + ".py").unlink(missing_ok=True)


def _remove(directory: Path, patterns: Iterable[str]) -> None:
    for pattern in patterns:
        for path in list(directory.glob(pattern)):
            if path.is_dir() and not path.is_symlink():
                shutil.rmtree(path)
            else:
                path.unlink(missing_ok=True)
