"""The numbers that decide a flight, and their mutation."""

import math
from collections.abc import Sequence
from typing import TypeVar

import numpy as np

T = TypeVar("T")

_MUTATED, _REDRAWN = 0.15, 0.03  # shares of the genes
_STEP = 0.2


class Genes:
    """Named numbers from 0 to 1. Each is drawn when it is first asked for, unless inherited."""

    def __init__(self, rng: np.random.Generator, parent: "Genes | None" = None) -> None:
        self._rng = rng
        self._values: dict[str, float] = {}
        for name, value in parent._values.items() if parent else ():
            luck = rng.random()
            if luck >= _REDRAWN:
                step = _STEP * rng.standard_normal() if luck < _REDRAWN + _MUTATED else 0.0
                self._values[name] = min(max(value + step, 0.0), 1.0)

    def share(self, name: str) -> float:
        if name not in self._values:
            self._values[name] = self._rng.random()
        return self._values[name]

    def chance(self, name: str, probability: float) -> bool:
        return self.share(name) < probability

    def choice(self, name: str, options: Sequence[T]) -> T:
        return options[min(int(self.share(name) * len(options)), len(options) - 1)]

    def between(self, name: str, low: float, high: float) -> float:
        return rounded(low + (high - low) * self.share(name))

    def size(self, name: str, low: float, high: float) -> float:
        """Give every decade the same chance."""
        return rounded(low * (high / low) ** self.share(name))

    def signed(self, name: str, low: float, high: float) -> float:
        return self.choice(f"{name} sign", (-1, 1)) * self.size(name, low, high)

    def vector(self, name: str, low: float, high: float) -> list[float]:
        size, down = self.size(name, low, high), self.between(f"{name} down", -1, 1)
        level, bearing_rad = math.sqrt(1.0 - down**2), math.tau * self.share(f"{name} bearing")
        parts = level * math.cos(bearing_rad), level * math.sin(bearing_rad), down
        return [rounded(size * part) for part in parts]


def rounded(value: float) -> float:
    """Keep a saved scenario readable."""
    return float(f"{value:.4g}")
