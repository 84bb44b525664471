"""Competing ways to leave a compartment within one step."""

from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from .._types import Reals

_LINEAR = 1e-8  # below it, (1 - exp(-x)) / x is 1 - x / 2 to the last digit
_LEAST = 1e-300  # keeps 0 / 0 from a route that nobody is left to take


def exits(n: ArrayLike, dt: ArrayLike, *rates: ArrayLike) -> tuple[Any, ...]:
    """Draw how many of n leave by each competing route in one step.

    This is the Euler-multinomial distribution (Bretó et al. 2009). No more than n leave in all.
    In a model it is seeded like any other draw. In plain Python it draws from `np.random`.

    Parameters
    ----------
    n : float or array
        How many there are. It is rounded down.
    dt : float
        The length of the step.
    *rates : float or array
        For each route, its rate per head.

    Returns
    -------
    tuple
        A count for each route, also if there is only one.

    Examples
    --------
    >>> import fastepi as fe
    >>> infected, died = fe.exits(1000, 1, 50, 0)
    >>> int(infected), int(died)
    (1000, 0)
    """
    given = {"n": n, "dt": dt, **{f"rate {k + 1}": x for k, x in enumerate(rates)}}
    for name, value in given.items():
        if not ((array := np.asarray(value, dtype=float)) >= 0).all() or np.isinf(array).any():
            raise ValueError(f"exits: {name} is {value!r}; give finite numbers, none negative")
    return drawn_with(np.random.binomial, np.floor(n).astype(np.int64), dt, *rates)


def drawn_with(binomial: Callable, n: Any, dt: Any, *rates: Any) -> tuple[Any, ...]:
    """Return how many leave by each route, each drawn among those whom the earlier ones left."""
    if not rates:
        raise TypeError("exits takes n, dt and a rate for each route; give at least one rate")
    rates = tuple(np.asarray(x) if isinstance(x, list) else x for x in rates)
    staying, per_rate = chances(dt, sum(rates))
    counts = []
    for k, rate in enumerate(rates):
        counts.append(binomial(n, share(rate, sum(rates[k + 1 :]), staying, per_rate)))
        n = n - counts[-1]
    return tuple(counts)


def chances(dt: Reals, total: Reals) -> tuple[Reals, Reals]:
    """Return the chance of staying, and that of leaving by a route for each unit of its rate.

    `total` is the sum of the rates. Both are smooth where it is 0.
    """
    x = dt * total
    leaving = -np.expm1(-x)
    return 1 - leaving, dt * np.where(x > _LINEAR, leaving / np.maximum(x, _LINEAR), 1 - x / 2)


def share(rate: Reals, later: Reals, staying: Reals, per_rate: Reals) -> Reals:
    """Return the chance of a route, for those who have taken no earlier one.

    `later` is the sum of the later routes' rates. `staying` and `per_rate` are from `chances`.
    """
    return rate * per_rate / np.maximum(staying + (rate + later) * per_rate, _LEAST)
