"""The numbers of H.262 that the probe reads and writes."""

# Start code values (table 6-1)
PICTURE = 0x00
SLICES = range(0x01, 0xB0)
USER_DATA = 0xB2
SEQUENCE = 0xB3
SEQUENCE_ERROR = 0xB4
EXTENSION = 0xB5
SEQUENCE_END = 0xB7
GROUP = 0xB8

# extension_start_code_identifier (table 6-2)
SEQUENCE_EXTENSION = 1
PICTURE_CODING_EXTENSION = 8

FRAME_PICTURE = 3
"""Of picture_structure (table 6-14). The top field is 1 and the bottom field 2."""

INVALID_SLICE_DATA = b"\0\0\xff\xff"
"""A quantiser_scale_code of 0 is forbidden, so a decoder writes nothing for such a slice."""
