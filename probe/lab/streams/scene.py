"""The demo's footage: a balloon that drifts over hills at dusk, drawn from formulas."""

from collections.abc import Iterator

import numpy as np

from probe.arrays import ByteArray, FloatArray

WIDTH, HEIGHT = 640, 360

_Colour = tuple[int, int, int]
_SKY = ((0, 0.35, 0.7), ((38, 70, 140), (150, 150, 200), (255, 196, 140)))
# Colour, level as a share of the height, relief in pixels, and pixels of travel per frame.
_RIDGES = (
    ((150, 125, 165), 0.64, 26, 0),
    ((92, 98, 140), 0.73, 20, 2),
    ((48, 88, 96), 0.83, 16, 4),
    ((24, 58, 48), 0.94, 12, 7),
)
_STRIPES = np.array(((225, 50, 45), (255, 205, 60), (250, 245, 235), (255, 205, 60)), np.float32)
_BASKET = (105, 66, 36)
_RADIUS = 62
_SPIN = 0.17
"""Stripes per frame. Concealment hides a plain drift too well for a demonstration."""


class _Layer:
    """A picture with its opacity."""

    def __init__(self, colours: FloatArray, opacity: FloatArray) -> None:
        opacity = np.clip(opacity, 0, 1).astype(np.float32)[..., None]
        self.top = int(np.flatnonzero(opacity.any(axis=(1, 2)))[0])
        self._tint = (colours * opacity).astype(np.float32)[self.top :]
        self._clarity = np.repeat(1 - opacity[self.top :], 3, axis=2)

    def paint(self, canvas: FloatArray, left: int = 0) -> None:
        """Lay it, from its column `left`, over a canvas of its own height."""
        columns = slice(left, left + canvas.shape[1])
        canvas[self.top :] *= self._clarity[:, columns]
        canvas[self.top :] += self._tint[:, columns]


def draw_scene(frames: int) -> Iterator[ByteArray]:
    """RGB pictures, the same at every call."""
    chance = np.random.default_rng(5)
    sky = _sky()
    ridges = [
        (_ridge(colour, level, relief, WIDTH + speed * frames, chance), speed)
        for colour, level, relief, speed in _RIDGES
    ]
    for frame in range(frames):
        canvas = sky.copy()
        for ridge, speed in ridges:
            ridge.paint(canvas, speed * frame)
        left = 130 + 260 * frame // frames
        top = round(65 - 40 * frame / frames + 6 * np.sin(frame / 9))
        _balloon(frame * _SPIN).paint(canvas[top : top + 4 * _RADIUS, left : left + 3 * _RADIUS])
        yield canvas.clip(0, 255).astype(np.uint8)


def _sky() -> FloatArray:
    y, x = np.indices((HEIGHT, WIDTH))
    levels, colours = _SKY
    tones = zip(*colours, strict=True)
    sky = np.stack([np.interp(y / HEIGHT, levels, tone) for tone in tones], axis=2)
    from_sun = np.hypot(x - 120, y - 195)
    glow = np.maximum(0.7 * np.exp(-from_sun / 70), np.clip(24 - from_sun, 0, 1))
    wisps = np.sin(y / 9 + 2 * np.sin(x / 95)) * np.sin(x / 120 + y / 31 + 1)
    light = np.maximum(glow, 0.4 * wisps.clip(0) ** 2)[..., None]
    return np.asarray(sky * (1 - light) + np.array((255, 240, 210)) * light, np.float32)


def _ridge(
    colour: _Colour, level: float, relief: int, width: int, chance: np.random.Generator
) -> _Layer:
    y, x = np.indices((HEIGHT, width))
    waves = (np.sin(x[0] / 85 * 2.1**n + chance.uniform(0, 7)) / 2.0**n for n in range(6))
    depth = y - (level * HEIGHT + relief * sum(waves) * 0.7)
    grain = chance.normal(0, 4, (HEIGHT // 2, width // 2 + 1))[y // 2, x // 2]
    shade = grain + 22 * np.exp(-np.abs(depth) / 18)
    return _Layer(np.array(colour) + shade[..., None], depth)


def _balloon(turn: float) -> _Layer:
    y, x = np.indices((4 * _RADIUS, 3 * _RADIUS)) / _RADIUS - 1.5
    dome = np.sqrt((1 - y**2).clip(0))
    half_width = np.where(y < 0.55, dome, np.interp(y, (0.55, 1.3), (0.835, 0.2)))
    across = (x / np.maximum(half_width, 1e-3)).clip(-1, 1)
    stripes = _STRIPES[(np.arcsin(across) * 3.5 + 8.5 + turn).astype(int) % len(_STRIPES)]
    cloth = stripes * (0.85 - 0.2 * across - 0.1 * y)[..., None]
    envelope = (half_width - np.abs(x)) * _RADIUS * (y < 1.3)
    ropes = (np.abs(np.abs(x) - 0.15) < 0.02) & (y >= 1.3) & (y < 1.6)
    rigging = ropes | ((np.abs(x) < 0.17) & (np.abs(y - 1.68) < 0.13))
    return _Layer(np.where(rigging[..., None], _BASKET, cloth), np.maximum(envelope, rigging))
