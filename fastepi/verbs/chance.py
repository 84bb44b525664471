"""`seed` and `repeats`: which random numbers each cell of a call has."""

import math
import numbers
import secrets
from collections.abc import Mapping, Sequence
from typing import TypeAlias

import numpy as np
import xarray as xr

from .._types import Ints, Reals
from ..batch.keys import STREAM
from ..checks import Number, brief, check_limit, warn
from ..results import REPEATS
from ..sweep.grid import Grid
from ..sweep.limits import MAX_CELLS
from ..systems.equations import Equations

Repeats: TypeAlias = int | Sequence[int] | np.ndarray

_SEEDS = 2**63  # a file's attribute holds no more
_MOST_ALONG_A_DIMENSION = 10**8  # its coordinate is held in memory


def checked_seed(equations: Equations, seed: object) -> int | None:
    """Return the seed that was given, or a drawn one if the model needs one, or else None."""
    if seed is None:
        return secrets.randbelow(_SEEDS) if equations.uniforms else None
    seed = seed_as_given(seed)
    if equations.has_other_draws:
        raise ValueError(
            f"seed is {seed}, but {equations.name} makes a draw that no seed reaches; leave seed "
            "out, or draw only with fe.exits and np.random's binomial, poisson, negative_binomial, "
            "gamma, exponential, normal, uniform and random, with a fixed size= if any"
        )
    return seed


def seed_as_given(seed: object) -> int:
    """Return a seed as an int, and refuse one that a file's attribute cannot hold."""
    if not isinstance(seed, numbers.Integral) or isinstance(seed, bool):
        raise TypeError(f"seed is {brief(seed)}; give a whole number, such as seed=1")
    if not 0 <= int(seed) < _SEEDS:
        raise ValueError(f"seed is {seed}; give a whole number from 0 to 2**63 - 1")
    return int(seed)


def generator(seed: int | None) -> np.random.Generator:
    """Return NumPy's random numbers for a checked seed, or fresh ones for None."""
    return np.random.default_rng(None if seed is None else seed_as_given(seed))


def checked_repeats(repeats: Repeats) -> range | Ints:
    """Return the numbers of the repeats to run, from a count or from a list of them."""
    remedy = "give a count, such as 100, or a list of different repeats' numbers, such as [17]"
    given = np.asarray(repeats if not isinstance(repeats, range) else [*repeats[:1], *repeats[-1:]])
    if given.size and (given.dtype.kind not in "iuf" or given.ndim > 1):
        raise TypeError(f"repeats is {brief(repeats)}; {remedy}")
    is_whole = given.size and np.isfinite(given).all() and (given == np.floor(given)).all()
    if not is_whole or given.min() < (0 if given.ndim else 1):
        raise ValueError(f"repeats is {brief(repeats)}; {remedy}")
    check_limit("repeats", float(given.max()), MAX_CELLS, "ask for fewer")
    if isinstance(repeats, range):
        return repeats
    if len(np.unique(given)) < given.size:
        raise ValueError(f"repeats is {brief(repeats)}; {remedy}")
    return given.astype(np.int64) if given.ndim else range(int(given))


def repeat_axis(equations: Equations, repeats: Repeats | None) -> dict[str, Number]:
    """Return the plan's number that gives each repeat its random stream, over `repeat`.

    Each repeat has the same random numbers in every cell. Without repeats the dict is empty.
    """
    if repeats is None:
        return {}
    own = checked_repeats(repeats)
    check_limit("repeats", len(own), _MOST_ALONG_A_DIMENSION, "ask for fewer, or use extinction")
    if "repeat" in equations.states:
        raise ValueError("the state 'repeat' has a name that repeats= needs; rename it")
    labels = np.arange(own.start, own.stop, own.step) if isinstance(own, range) else own
    return {
        STREAM: xr.DataArray(
            labels.astype(float), {"repeat": ("repeat", labels, {"long_name": REPEATS})}, "repeat"
        )
    }


def own_streams(grid: Grid) -> dict[str, Reals]:
    """Return the plan's numbers that give each cell a random stream of its own.

    There is one for each axis, and their sum is the cell's place in the grid.
    """
    sizes = list(grid.sizes.values())
    places = np.indices(sizes, dtype=float, sparse=True)
    return {f"{STREAM}{k}": x * math.prod(sizes[k + 1 :]) for k, x in enumerate(places)}


def repeats_of(initial: object) -> np.ndarray | None:
    """Return the repeats of the earlier result that `initial` comes from, if it has them."""
    for value in initial.values() if isinstance(initial, Mapping) else ():
        is_repeated = isinstance(value, xr.DataArray) and "repeat" in value.dims
        if is_repeated and value["repeat"].attrs.get("long_name") == REPEATS:
            return value["repeat"].values
    return None


def check_draws(equations: Equations, scheme: str, are_expected: bool) -> None:
    """Refuse a draw in a vector field, and warn where a verb can give a random run no verdict."""
    if not equations.random:
        return
    in_each_stage = [equations.field, *(delayed.emit for delayed in equations.delays)]
    if scheme != "map" and any(x and (x.uniforms or x.is_random) for x in in_each_stage):
        raise ValueError(
            f"{equations.name} draws random numbers in its vector field, where their noise would "
            "vanish with h, so it is no stochastic differential equation; write a step with "
            "@fe.model, as in x + dt * drift + np.sqrt(dt) * np.random.normal(), or use "
            "model.mean_field()"
        )
    if not are_expected:
        warn(
            f"{equations.name} draws random numbers, so no run of it settles and this verb gives "
            "no verdict; use model.mean_field(), or simulate with repeats=",
            UserWarning,
        )
