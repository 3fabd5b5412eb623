"""Imports libraries without the parts that the probe does not use, to leave memory to the viewer.

While a library is imported, a placeholder stands in for each such part. If the library ever uses
one, that loads the real module.
"""

import sys
from importlib import import_module
from types import ModuleType

_UNUSED_BY_LIBRARY = {
    # NumPy 2 waits with these by itself, but receivers have NumPy 1.
    "numpy": ("numpy.ctypeslib", "numpy.fft", "numpy.ma", "numpy.polynomial", "numpy.random"),
    # It serves to find a SOCKS proxy, and brings HTTP and e-mail with it.
    "paho.mqtt.client": ("urllib.request",),
}


class _Placeholder(ModuleType):
    def __getattr__(self, name: str) -> object:
        if sys.modules.get(self.__name__) is self:
            raise AttributeError(name)  # the import system is asking
        return getattr(import_module(self.__name__), name)


def import_leanly(library: str) -> None:
    """Call it before anything else imports the library, and before any thread starts."""
    if library in sys.modules:
        return
    unused = [name for name in _UNUSED_BY_LIBRARY[library] if name not in sys.modules]
    for name in unused:
        sys.modules[name] = placeholder = _Placeholder(name)
        package, _, member = name.rpartition(".")
        if package != library:
            setattr(import_module(package), member, placeholder)
    try:
        import_module(library)
    finally:
        for name in unused:
            del sys.modules[name]
