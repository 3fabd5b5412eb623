"""Bounds on what the video stage holds. Each lies well above broadcast use."""

MAX_PICTURE_PIXELS = 4096 * 2304
"""A larger picture gives the state `unsupported_codec`."""

MAX_PICTURE_BYTES = 16 << 20
MAX_PICTURE_UNITS = 4096
"""What a coded picture has beyond these two is treated as lost."""

MAX_GOP_BYTES = 48 << 20
MAX_GOP_PICTURES = 2000
"""Past these two, `on-loss` estimates any damage until the next entry point."""
