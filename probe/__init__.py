"""A no-reference video quality probe for broadcast receivers.

The stable interface is the `wmber-probe` command, its output and its MQTT topics. Of this package
only the names in `__all__` are public; every submodule is internal and may change.
"""

__all__ = ["__version__"]
__version__ = "0.1.0"
