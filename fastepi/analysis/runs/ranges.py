"""The range that a quantity covers in a stretch of a run, and how it moves to the next stretch."""

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from ..._types import Floats

# Below this a state has underflowed. It can stall well above the smallest float, 2e-308, because
# its product with a small rate is flushed to 0 first.
UNDERFLOW = 1e-270


class Span(NamedTuple):
    """The least and the greatest value of a quantity."""

    low: Floats
    high: Floats

    @classmethod
    def of(cls, tallied: Mapping[str, Floats]) -> "Span":
        """Return the span from a run's statistics, which have the keys "low" and "high"."""
        return cls(tallied["low"], tallied["high"])

    @property
    def width(self) -> Floats:
        return self.high - self.low

    @property
    def size(self) -> Floats:
        """The greatest magnitude."""
        return np.maximum(-self.low, self.high)


class Quarters(NamedTuple):
    """The last two quarters of a run, which together are its second half."""

    third: Span
    fourth: Span

    @property
    def both(self) -> Span:
        """The span of the whole second half."""
        return Span(
            np.minimum(self.third.low, self.fourth.low),
            np.maximum(self.third.high, self.fourth.high),
        )

    @property
    def shift(self) -> Floats:
        """How far the low or the high has moved between the two quarters, whichever is further."""
        of_low = np.abs(self.fourth.low - self.third.low)
        of_high = np.abs(self.fourth.high - self.third.high)
        return np.maximum(of_low, of_high)
