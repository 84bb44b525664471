"""Where Newton's method starts. Each array is (row, start, cell), and all cells draw alike.

The first starts climb a ladder of 30 decades, so no unit matters. Later ones are scattered about
the solutions that are known, and between them. Some have states at 0, for the equilibria at which
the infection, a strain or a predator is absent.
"""

import numpy as np

from ..._types import Bools, Floats
from ...systems.equations import Equations

DECADES = -12, 18
_NEAR = 0.01, 0.1, 0.3, 1.0  # decades by which a start strays from a solution
_BELOW, _ABOVE = (
    (-1.0, -1.0, -2.0, -4.0, -8.0),
    (0.3, 0.3, 1.0, 2.0, 4.0),
)  # and from a state's size
_CHANCES = 0.25, 0.7  # for each state: of being left out, or of invading, in a start where any does


class Starts:
    def __init__(self, equations: Equations, is_nonnegative: Bools, count: int, seed: int) -> None:
        self.equations = equations
        self.is_signed = ~is_nonnegative[: equations.size, None, None]
        self.count = count
        self.rng = np.random.default_rng(seed)

    def on_a_ladder(self) -> Floats:
        rungs = np.linspace(*DECADES, self.count)[:, None]
        apart = self._drawn(-1, 1) * self._one_of(0.3, 1, 6)
        x = 10 ** (rungs + apart) * self._signs() * self._kept()
        x[:, 0] = 0
        return x

    def about(self, known: Floats, sizes: Floats) -> Floats:
        """`known` is (row, solution, cell), with NaN last; `sizes` is (row, cell), or else 0."""
        found = np.maximum(np.isfinite(known[0]).sum(axis=0), 1)
        turn = np.arange(self.count)[:, None]
        first = self._chosen(known, (turn + int(self.rng.integers(2**20))) % found)
        second = self._chosen(known, (self._each_start() * found).astype(np.int64))

        # A state that is 0 in all of them may have the size of the others, or any at all.
        anywhere = 10 ** self._drawn(*DECADES)
        others = sizes.max(axis=0) * 10 ** self._drawn(-4, 2)
        guess = np.where((self._each_start() < 0.7) & (others > 0), others, anywhere)
        sizes = np.where(sizes[:, None] > 0, sizes[:, None], guess)
        low, high = self._one_of(*_BELOW), self._one_of(*_ABOVE)
        scattered = sizes * (10 ** (low + (high - low) * self._drawn(0, 1)) * self._signs())

        kind = self._each_start()
        share = np.where(kind < 0.25, self._each_start(), 0)  # of the way to the second
        strays = 10 ** (self._drawn(-1, 1) * self._one_of(*_NEAR))
        near = first * ((1 - share) * strays) + second * (share * strays)
        invades = (near == 0) & (self._drawn(0, 1) < self._one_of(*_CHANCES))
        is_anew = (kind > 0.55) | ((kind > 0.4) & (self._drawn(0, 1) < 0.5))
        return np.where(invades | is_anew | np.isnan(near), scattered, near) * self._kept()

    def _chosen(self, known: Floats, which: np.ndarray) -> Floats:
        places = which * known.shape[2] + np.arange(known.shape[2])
        return known.reshape(len(known), -1)[: self.equations.size].take(places, axis=1)

    def _each_start(self) -> Floats:
        return self.rng.random((self.count, 1))

    def _one_of(self, *values: float) -> Floats:
        return self.rng.choice(values, (self.count, 1))

    def _drawn(self, low: float, high: float) -> Floats:
        """For each row. In half of the starts the elements of an array are alike."""
        lengths = [len(rows) for rows in self.equations.rows.values()]
        own = self.rng.uniform(low, high, (sum(lengths), self.count, 1))
        alike = np.repeat(own[np.cumsum(lengths) - 1], lengths, axis=0)
        return np.where(self._each_start() < 0.5, alike, own)

    def _signs(self) -> Floats:
        """A third of the starts are positive, as most solutions are."""
        is_negative = (self._drawn(0, 1) < 0.6) & (self._each_start() < 0.7)
        return np.where(self.is_signed & is_negative, -1.0, 1.0)

    def _kept(self) -> Bools:
        kind = self._each_start()
        is_infected = self.equations.mask(self.equations.infected)[:, None, None]
        is_left_out = (kind < 0.3) & (self._drawn(0, 1) < self._one_of(*_CHANCES))
        return ~(is_left_out | (is_infected & (kind < 0.15)))
