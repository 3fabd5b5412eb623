"""Two classic attention models, to set beside the probe's own saliency."""

from collections.abc import Callable

from probe.lab.attention.achanta import AchantaModel
from probe.lab.attention.itti import IttiModel
from probe.lab.gaze.evaluation import SaliencyModel

MODELS: dict[str, Callable[[], SaliencyModel]] = {"itti": IttiModel, "achanta": AchantaModel}
