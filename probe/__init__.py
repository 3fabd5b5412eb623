"""A no-reference video quality probe for broadcast receivers.

    result = probe.analyze("recording.ts")
    print(result.services[0].mos)

The names in `__all__` are public, as docs/python.md describes them. Every submodule is internal.
"""

from importlib import import_module
from typing import TYPE_CHECKING

__all__ = [
    "Pipeline",
    "ProbeError",
    "ServiceSummary",
    "Settings",
    "Summary",
    "__version__",
    "analyze",
    "coding_mos",
]
__version__ = "0.2.0"

if TYPE_CHECKING:
    from probe.api import analyze
    from probe.errors import ProbeError
    from probe.pipeline import Pipeline
    from probe.quality.coding import coding_mos
    from probe.settings import Settings
    from probe.summary import ServiceSummary, Summary
else:
    # Each name is imported at its first use, so that `import probe` loads neither NumPy nor PyAV.
    _MODULE_OF = {
        "Pipeline": "probe.pipeline",
        "ProbeError": "probe.errors",
        "ServiceSummary": "probe.summary",
        "Settings": "probe.settings",
        "Summary": "probe.summary",
        "analyze": "probe.api",
        "coding_mos": "probe.quality.coding",
    }

    def __getattr__(name: str) -> object:
        if name not in _MODULE_OF:
            raise AttributeError(f"module 'probe' has no attribute '{name}'")
        return getattr(import_module(_MODULE_OF[name]), name)

    def __dir__() -> list[str]:
        return sorted({*globals(), *__all__})
