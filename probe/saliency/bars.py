"""Black bars above and below a picture, or at its sides."""

from probe.arrays import BoolArray, FloatArray
from probe.saliency.thumbnail import Window

_BLACK = 0.03
_LOGO_SHARE = 0.1
"""How much of a bar's line a channel's logo or a subtitle may light."""
_WIDEST_BAR = 0.35


def active_window(luma: FloatArray) -> Window:
    """The picture without its bars. Bars come in equal pairs, unlike the shadows of a scene."""
    lit = luma > _BLACK
    top, left = (
        _bar(lit.sum(1) > _LOGO_SHARE * lit.shape[1]),
        _bar(lit.sum(0) > _LOGO_SHARE * lit.shape[0]),
    )
    return Window(left, top, 1 - 2 * left, 1 - 2 * top)


def _bar(lit: BoolArray) -> float:
    share = int((lit | lit[::-1]).argmax()) / lit.size
    return share if share <= _WIDEST_BAR else 0.0
