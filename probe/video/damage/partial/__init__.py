"""Finds damaged macroblocks with one decoder and its motion vectors (Boujut 2012, section III).

- `method` decides what to decode, and gives each requested frame its finding.
- `lone_decoder` decodes, and shows by a `watermark` which parts it never wrote.
- `error_map` starts from those parts, and follows the predictions from frame to frame.
"""

from probe.video.damage.partial.method import Partial

__all__ = ["Partial"]
