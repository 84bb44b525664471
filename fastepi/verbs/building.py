"""The arguments of the verbs that vary one number themselves: `build`, and its `bracket`."""

from collections.abc import Callable, Sequence
from typing import Any, TypeAlias

import numpy as np

from ..checks import Number, brief, number
from ..systems.system import System
from .starts import Initial

Build: TypeAlias = Callable[[Any], System | tuple[System, Initial]]


def check_build(build: Build) -> None:
    """Refuse a `build` that is no function."""
    if not callable(build):
        raise TypeError(f"build is {brief(build)}; give a function from x to a model")


def bracket_ends(name: str, bracket: Sequence[Number]) -> tuple[Number, Number]:
    """Check that the argument `name` is a rising pair of numbers, and return them."""
    if not isinstance(bracket, tuple | list | np.ndarray) or len(bracket) != 2:
        raise TypeError(f"{name} is {brief(bracket)}; give its two ends, as (low, high)")
    low, high = (number(name, end) for end in bracket)
    if np.any(low >= high):
        raise ValueError(f"{name} is {brief(bracket)}; give the low end first")
    return low, high


def built(build: Build, x: Number, initial: Initial | None) -> tuple[System, Initial | None]:
    """Return the model at x, and the start that either `build` or the call gives."""
    model = build(x)
    if isinstance(model, tuple) and len(model) == 2:
        if initial is not None:
            raise TypeError("initial is given, and build returns one too; give only one of them")
        model, initial = model
    if not isinstance(model, System):
        raise TypeError(f"build returned {brief(model)}; return a model, or (model, initial)")
    return model, initial
