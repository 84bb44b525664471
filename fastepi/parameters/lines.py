"""A delay without its numbers, and the weights that it gives each earlier step."""

import functools
from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np
from numpy.polynomial import polynomial
from numpy.typing import ArrayLike

from .._types import Floats, Ints, Reals
from ..checks import brief
from . import clock
from .calls import one_at_a_time
from .galerkin import gauss
from .pieces import DEGREE, fitted, polynomials

_COUNTABLE = 1e18  # steps; more would overflow an integer before the limit could refuse them
_FALLS_BY_ROUNDING = 1e-12  # a distribution function may fall by this much
_READINGS = 2**10  # of a distribution function, which can hide no peak between them


@dataclass(frozen=True, eq=False)
class DelayLine(ABC):
    """A delay without its numbers, which are kept apart under the keys in `shape`.

    If it is `in_time`, its one number is its length in time. Otherwise it is counted in steps.
    """

    shape: tuple[str, ...]
    in_time = True

    @abstractmethod
    def steps(self, h: Reals, shape: Sequence[Reals]) -> Ints:
        """Return how many steps of length `h` it reaches back. `shape` has its numbers."""

    @abstractmethod
    def weights(self, h: Floats, shape: Sequence[Floats]) -> Floats:
        """Return for each h a row with the weights of this step, the one before, and so on."""

    def masses(self, tau: float, h: float) -> tuple[Floats, Floats]:
        """Return lags, and masses at them, that sum as it does a past that is smooth within h."""
        return np.array([tau]), np.ones(1)


@dataclass(frozen=True, eq=False)
class ByStep(DelayLine):
    """A list of weights, one for each step back, whatever h is. Its numbers are the swept ones."""

    fixed: Floats  # NaN where the weight is swept
    in_time = False

    def steps(self, h: Reals, shape: Sequence[Reals]) -> Ints:
        return np.full(np.shape(h), len(self.fixed) - 1)

    def weights(self, h: Floats, shape: Sequence[Floats]) -> Floats:
        weights = np.tile(self.fixed, (len(h), 1))
        if shape:
            weights[:, np.isnan(self.fixed)] = np.transpose(shape)
        return weights


class Fixed(DelayLine):
    """One lag, shared linearly between the two nearest steps."""

    def steps(self, h: Reals, shape: Sequence[Reals]) -> Ints:
        return np.ceil(in_steps(shape[0], h)).astype(np.int64)

    def weights(self, h: Floats, shape: Sequence[Floats]) -> Floats:
        ages = np.arange(self.steps(h, shape).max() + 1)
        return np.maximum(1 - np.abs(ages - in_steps(shape[0], h)[:, None]), 0)


def in_steps(tau: Reals, h: Reals) -> Floats:
    """Return tau / h, made whole where it is whole but for rounding."""
    steps = np.minimum(tau / h, _COUNTABLE)
    return np.where(np.abs(steps - np.rint(steps)) <= clock.slack(steps), np.rint(steps), steps)


def oldest_age(weights: Floats) -> Ints:
    """Return for each row the greatest age, in steps, that has any weight."""
    return ((weights != 0) * np.arange(weights.shape[1])).max(axis=1)


def cubic_weights(age: Floats) -> Floats:
    """Return for each age a row of weights that interpolates it from four nearby whole ages."""
    first = np.maximum(np.floor(age).astype(np.int64) - 1, 0)
    weights = np.zeros((len(age), first.max() + 4))
    for j in range(4):  # Lagrange's polynomials
        factors = [(age - first - k) / (j - k) for k in range(4) if k != j]
        weights[np.arange(len(age)), first + j] = factors[0] * factors[1] * factors[2]
    return weights


@dataclass(frozen=True, eq=False)
class Distributed(DelayLine):
    """A distribution of delays, in which step j gets the mass within h/2 of j*h."""

    cdf: Callable[..., ArrayLike]

    def steps(self, h: Reals, shape: Sequence[Reals]) -> Ints:
        return _steps_within(shape[0], h)

    def weights(self, h: Floats, shape: Sequence[Floats]) -> Floats:
        mass = np.diff(self._at(_upper_edges(shape[0], h)), prepend=self._below_zero())
        is_distribution = (mass.sum(axis=1) > 0) & (mass.min(axis=1) >= -_FALLS_BY_ROUNDING)
        is_distribution &= np.isfinite(mass).all(axis=1)
        if not is_distribution.all():
            tau = shape[0][is_distribution.argmin()]
            raise ValueError(
                f"Delay's cdf, {brief(self.cdf)}, must be finite, never fall, and rise somewhere "
                f"between 0 and tau = {tau:g}; give the distribution function, not its density"
            )
        mass = np.maximum(mass, 0)
        # Summed in order, so that the zeros which pad a short row change no bit.
        return mass / mass.cumsum(axis=1)[:, -1:]

    def masses(self, tau: float, h: float) -> tuple[Floats, Floats]:
        """On each piece of the distribution function, its slope is summed by Gauss's rule.

        Its jumps between the pieces are masses of their own.
        """
        edges = np.union1d(
            self._edges(tau), np.minimum(h * np.arange(float(in_steps(tau, h))), tau)
        )
        found, widths = polynomials(self._at, edges[:-1], edges[1:], DEGREE).T, np.diff(edges)
        nodes, shares = (widths * x[:, None] for x in gauss(DEGREE))
        density = polynomial.polyval(nodes, polynomial.polyder(found), tensor=False)
        ends = polynomial.polyval(widths, found, tensor=False)
        jumps = np.append(found[0], self._at(edges[-1:])) - np.append(self._below_zero(), ends)
        masses = np.append(density * shares, jumps)
        return np.append(edges[:-1] + nodes, edges), masses / masses.sum()

    @functools.lru_cache(maxsize=1024)  # noqa: B019
    def _edges(self, tau: float) -> Floats:
        return fitted(self._at, 0, tau, _READINGS).edges

    def _at(self, times: Floats) -> Floats:
        """Return the user's distribution function at an array of times, of any shape."""
        t = times.ravel()
        with one_at_a_time():
            try:
                values = np.broadcast_to(np.asarray(self.cdf(t), dtype=float), t.shape)
            except (TypeError, ValueError):  # it takes one time only
                values = np.array([self.cdf(x) for x in t.tolist()], dtype=float)
        return values.reshape(times.shape)

    def _below_zero(self) -> float:
        """Return the mass below 0, which does not count. Mass at exactly 0 does."""
        try:
            with np.errstate(all="ignore"):
                return float(np.nan_to_num(self._at(np.array([-1e-300]))[0], posinf=0, neginf=0))
        except (ValueError, TypeError, ArithmeticError):  # it is not defined there
            return 0.0


def _steps_within(tau: Reals, h: Reals) -> Ints:
    """Return the last step that gets any of the time up to tau."""
    return clock.floor(np.minimum(tau / h + 0.5, _COUNTABLE), before=True)


def _upper_edges(tau: Floats, h: Floats) -> Floats:
    """Return where each step's share of the time up to tau ends, over (row, step)."""
    steps = _steps_within(tau, h)
    ages = np.arange(steps.max() + 1)
    return np.where(ages < steps[:, None], (ages + 0.5) * h[:, None], tau[:, None])
