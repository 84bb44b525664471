"""Where Newton's method starts. Each array is (row, start, cell), and all cells draw alike.

The first starts climb a *ladder*: their sizes, the *rungs*, are evenly spread over 30 decades, so
no unit matters. Later ones are scattered about the solutions that are known, and between them. Some
have states at 0, for the equilibria at which the infection, a strain or a predator is absent. An
array that is the same for all cells has a last axis of length 1.
"""

import numpy as np

from ..._types import Bools, Floats, Reals
from ...systems.equations import Equations

DECADES = -12, 18
# A start picks one of each of these. All are in decades.
_OFF_THE_RUNG = 0.3, 1, 6  # how far its states lie from their rung of the ladder
_NEAR = 0.01, 0.1, 0.3, 1.0  # how far it strays from a solution
_BELOW = -1.0, -1.0, -2.0, -4.0, -8.0  # how far below a state's size it may be scattered
_ABOVE = 0.3, 0.3, 1.0, 2.0, 4.0  # and how far above
_CHANCES = 0.25, 0.7  # for each state: of being left out, or of invading, in a start where any does
# Of the starts about known solutions, these shares lie between two, have parts of two, and lie
# partly near one. The rest are scattered anew. `benchmarks/roots_audit.py` counts what they miss.
_BETWEEN, _CROSSED, _PARTLY_NEAR = np.cumsum([0.25, 0.2, 0.15])


class Starts:
    """Draws `count` starts at a time. Only a row that `is_signed` may be negative."""

    def __init__(self, equations: Equations, is_signed: Bools, count: int, seed: int) -> None:
        self.equations = equations
        self.is_signed = is_signed[: equations.size, None, None]
        self.count = count
        self.rng = np.random.default_rng(seed)

    def ladder(self, spread: Reals) -> Floats:
        """Return starts that climb the ladder, with states up to `spread` decades off each rung."""
        rungs = np.linspace(*DECADES, self.count)[:, None]
        return 10 ** (rungs + self._drawn(-1, 1) * spread) * self._signs()

    def scattered(self, sizes: Floats, low: Reals, high: Reals) -> Floats:
        """Return `sizes` times random factors from 10**low to 10**high, with random `_signs`."""
        return sizes * (10 ** (low + (high - low) * self._drawn(0, 1)) * self._signs())

    def anywhere(self) -> Floats:
        """Return starts on the ladder. Some have some states at 0, and the first has all at 0."""
        x = self.ladder(self._one_of(*_OFF_THE_RUNG)) * self._kept()
        x[:, 0] = 0
        return x

    def about(self, known: Floats, sizes: Floats) -> Floats:
        """Return starts near the `known` solutions, between them, and scattered about `sizes`.

        `known` is (row, solution, cell), padded with NaN after each cell's solutions. `sizes` is
        (row, cell): the typical size of each state, or 0 where none is known.
        """
        found = np.maximum(np.isfinite(known[0]).sum(axis=0), 1)
        # Each start has two known solutions: the first is taken in turn, and the second at random.
        turn = np.arange(self.count)[:, None]
        first = self._chosen(known, (turn + int(self.rng.integers(2**20))) % found)
        second = self._chosen(known, (self._each_start() * found).astype(np.int64))

        # A state that is 0 in all of them may have the size of the others, or any at all.
        any_size = 10 ** self._drawn(*DECADES)
        others = sizes.max(axis=0) * 10 ** self._drawn(-4, 2)
        guess = np.where((self._each_start() < 0.7) & (others > 0), others, any_size)
        sizes = np.where(sizes[:, None] > 0, sizes[:, None], guess)
        scattered = self.scattered(sizes, self._one_of(*_BELOW), self._one_of(*_ABOVE))

        kind = self._each_start()
        # The share of the way to the second. Patches that are loosely coupled have every
        # combination of their own equilibria, so a crossed start takes each from either solution.
        crossed = (self._by_patch() < 0.5) & (kind < _CROSSED)
        share = np.where(kind < _BETWEEN, self._each_start(), crossed)
        strays = 10 ** (self._drawn(-1, 1) * self._one_of(*_NEAR))
        near = first * ((1 - share) * strays) + second * (share * strays)
        # A state that both solutions lack may be brought in, at a scattered size.
        invades = (near == 0) & (self._by_patch() < self._one_of(0, *_CHANCES))
        is_anew = (kind > _PARTLY_NEAR) | ((kind > _CROSSED) & (self._drawn(0, 1) < 0.5))
        return np.where(invades | is_anew | np.isnan(near), scattered, near) * self._kept()

    def _chosen(self, known: Floats, which: np.ndarray) -> Floats:
        """Return the states (row, start, cell) of the `known` solutions that `which` numbers.

        `known` is (row, solution, cell), and `which` is (start, cell).
        """
        places = which * known.shape[2] + np.arange(known.shape[2])
        return known.reshape(len(known), -1)[: self.equations.size].take(places, axis=1)

    def _each_start(self) -> Floats:
        """Return (start, 1): a new random number from 0 to 1 for each start."""
        return self.rng.random((self.count, 1))

    def _one_of(self, *values: float) -> Floats:
        """Return (start, 1): one of the values, drawn at random for each start."""
        return self.rng.choice(values, (self.count, 1))

    def _drawn(self, low: float, high: float) -> Floats:
        """Return (row, start, 1): random numbers that are uniform from `low` to `high`.

        In half the starts, all the elements of a state that is an array get the same number.
        """
        lengths = [len(rows) for rows in self.equations.rows.values()]
        own = self.rng.uniform(low, high, (sum(lengths), self.count, 1))
        alike = np.repeat(own[np.cumsum(lengths) - 1], lengths, axis=0)
        return np.where(self._each_start() < 0.5, alike, own)

    def _by_patch(self) -> Floats:
        """Return (row, start, 1): random numbers from 0 to 1, which arrays share by element.

        So the S and the I of one patch or age group get the same number.
        """
        rows = self.equations.rows.values()
        places = np.concatenate([np.arange(len(x)) if len(x) > 1 else x for x in rows])
        return self.rng.random((self.equations.size, self.count, 1))[places]

    def _signs(self) -> Floats:
        """Return (row, start, 1): a random 1 or -1, which is always 1 in a row that is not signed.

        About a third of the starts are positive throughout.
        """
        is_negative = (self._drawn(0, 1) < 0.6) & (self._each_start() < 0.7)
        return np.where(self.is_signed & is_negative, -1.0, 1.0)

    def _kept(self) -> Bools:
        """Return a random mask (row, start, 1) that is false where a state is to start at 0.

        In 15% of the starts that is all the infected states, and in 30% any state may be left out.
        """
        kind = self._each_start()
        is_infected = self.equations.mask(self.equations.infected)[:, None, None]
        is_left_out = (kind < 0.3) & (self._drawn(0, 1) < self._one_of(*_CHANCES))
        return ~(is_left_out | (is_infected & (kind < 0.15)))
