"""The trained network, in plain NumPy."""

from collections.abc import Mapping

import numpy as np

from dvoi_gym.support.arrays import Array, Integers

LARGEST_CORRECTION = 30.0

_ROWS_IN_CACHE = 4096


class Network:
    """A tanh perceptron that gives each link the log of a factor on its gain.

    `weights` holds `layers.i.weight` and `layers.i.bias` for each layer, and `kinds.weight`: for
    each kind of link, an offset to the first layer and, in the last column, one to the output.
    """

    def __init__(self, weights: Mapping[str, Array]) -> None:
        self.weights = {name: np.array(array, np.float32) for name, array in weights.items()}
        self._kinds = self.weights["kinds.weight"]
        self._layers = [
            (self.weights[f"layers.{index}.weight"], self.weights[f"layers.{index}.bias"])
            for index in range(len(self.weights) // 2)
        ]
        self.inputs: int = self._layers[0][0].shape[1]

    def __call__(self, features: Array, kinds: Integers) -> Array:
        """Corrections [link, episode] for features [feature, link, episode]."""
        _, links, episodes = features.shape
        corrections = np.empty((links, episodes), np.float32)
        together = max(1, _ROWS_IN_CACHE // max(episodes, 1))
        for first in range(0, links, together):
            some = slice(first, first + together)
            corrections[some] = self._forward(features[: self.inputs, some], kinds[some])
        return np.clip(corrections, -LARGEST_CORRECTION, LARGEST_CORRECTION, out=corrections)

    def _forward(self, features: Array, kinds: Integers) -> Array:
        offsets = self._kinds[kinds].T[:, :, None]
        (weight, bias), *later = self._layers
        hidden = np.tensordot(weight, features, axes=1)
        hidden += offsets[:-1] + bias[:, None, None]
        for weight, bias in later:
            hidden = np.tensordot(weight, np.tanh(hidden, out=hidden), axes=1)
            hidden += bias[:, None, None]
        output: Array = hidden[0] + offsets[-1]
        return output
