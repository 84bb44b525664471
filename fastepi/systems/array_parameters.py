"""A parameter that is an array, as terms: a constant array times one term, or a term an element."""

import copy
import math
from collections.abc import Callable, Sequence
from typing import TypeAlias

import numpy as np
import xarray as xr

from .._types import Floats
from ..checks import Number, check_limit
from ..parameters.coefficients import Cycle
from ..parameters.terms import Coefficient, Part, split
from .dimensions import aligned, element, has_elements
from .equations import element_names
from .labels import Labels
from .system import Assembly

ArrayValue: TypeAlias = Part | Coefficient

MAX_CONSTANT = 2**16  # elements of one array; it then still fits in a core's cache
MAX_TERMS = 1024  # elements that are swept or vary in time by themselves; each has a column
_FEW_ELEMENTS = 64  # a Cycle of larger arrays is a stack of constants, and not a term an element
_ROUNDING = 1e-15  # relative: how far a swept array may be from a multiple of one array


class ArrayAssembly(Assembly):
    """An `Assembly` that takes arrays too. Its attributes become those of `Equations`."""

    def __init__(self, labels: Labels) -> None:
        super().__init__()
        self.labels = labels
        self.constants: dict[str, Floats] = {}
        self.choosers: dict[str, str] = {}
        self.elementwise: dict[str, tuple[str, ...]] = {}

    def add_parameter(
        self, name: str, given: ArrayValue, dims: Sequence[str], scalable: bool
    ) -> None:
        """Add a parameter, as a constant array times one term if it can be, else by element.

        A `scalable` parameter always gets a term, for the analyses to multiply.
        """
        value = (
            with_parts(given, lambda x: aligned(name, x, dims, self.labels))
            if self.labels
            else given
        )
        if not dims:
            self._add_term(name, value)
            return
        shape = tuple(len(self.labels[dim]) for dim in dims)
        check_limit(f"the size of {name}", math.prod(shape), MAX_CONSTANT, "merge some groups")
        factored = _factored(value, dims, shape) or self._stacked(name, value, dims, shape)
        if factored is None:
            self._add_elements(name, value, dims, shape)
            return
        self.constants[name], factor = factored
        if scalable or not (isinstance(factor, float) and factor == 1):
            self._add_term(name, factor)

    def _stacked(
        self, name: str, value: ArrayValue, dims: Sequence[str], shape: tuple[int, ...]
    ) -> tuple[Floats, ArrayValue] | None:
        """Return a large Cycle's distinct arrays, the least first, and its scale; else None.

        It also adds the term that says, counting from 1, which of the arrays holds at each time.
        """
        if not isinstance(value, Cycle) or math.prod(shape) <= _FEW_ELEMENTS:
            return None
        scale = _factored(value.scale, dims, shape)
        is_swept = (isinstance(x, xr.DataArray) and x.dims != tuple(dims) for x in value.values)
        if scale is None or any(is_swept) or has_elements(value.dt, dims):
            return None
        arrays = {id(x): np.asarray(x) * scale[0] for x in value.values}
        distinct, which = np.unique(list(arrays.values()), axis=0, return_inverse=True)
        order = np.argsort(np.abs(distinct).reshape(len(distinct), -1).sum(axis=1), kind="stable")
        numbers = dict(zip(arrays, np.argsort(order)[which.ravel()] + 1.0, strict=True))
        self.choosers[name] = f"{name}[]"
        self._add_term(f"{name}[]", Cycle([numbers[id(x)] for x in value.values], value.dt))
        return distinct[order], scale[1]

    def _add_term(self, name: str, value: ArrayValue) -> None:
        self.add(*split(name, value, signed=True))  # type: ignore[arg-type]

    def _add_elements(
        self, name: str, value: ArrayValue, dims: Sequence[str], shape: tuple[int, ...]
    ) -> None:
        """Add a term for each element of an array parameter."""
        self.elementwise[name] = tuple(element_names(name, shape))
        check_limit(
            f"with {name}, the number of elements that are swept or vary in time by themselves",
            sum(map(len, self.elementwise.values())),
            MAX_TERMS,
            "write it in the model as constant arrays times single numbers",
        )
        for term, index in zip(self.elementwise[name], np.ndindex(shape), strict=True):
            self._add_term(term, with_parts(value, lambda x: element(x, dims, index)))  # noqa: B023


def with_parts(value: ArrayValue, change: Callable[[Part], Part]) -> ArrayValue:
    """Return a parameter with `change` applied to each of the numbers and arrays in it."""
    return value._with_numbers(change) if isinstance(value, Coefficient) else change(value)


def parts_of(value: ArrayValue) -> list[Part]:
    """Return all the numbers and arrays in a parameter. If it has a scale, that comes first."""
    parts: list[Part] = []

    def note(part: Part) -> Part:
        parts.append(part)
        return part

    with_parts(value, note)
    return parts


def _factored(
    value: ArrayValue, dims: Sequence[str], shape: tuple[int, ...]
) -> tuple[Floats, ArrayValue] | None:
    """Return a constant array and a one-number parameter whose product is `value`, or None."""
    varies = [has_elements(part, dims) for part in parts_of(value)]
    if not any(varies):
        return np.ones(shape), value
    if not isinstance(value, Coefficient):
        return _as_multiple(value, len(dims))
    if not value._numbers or any(varies[1:]):
        return None
    scale = value._numbers[0]
    multiple = _as_multiple(getattr(value, scale), len(dims))
    if multiple is None:
        return None
    rescaled = copy.copy(value)
    rescaled._set(**{scale: multiple[1]})
    return multiple[0], rescaled


def _as_multiple(array: Part, ndim: int) -> tuple[Floats, Number] | None:
    """Return a constant array and a swept number whose product is `array`, or None.

    Its first `ndim` dimensions are the model's. A swept array is often one array times an axis, as
    a contact matrix with its scale is.
    """
    if not isinstance(array, xr.DataArray) or array.ndim == ndim:
        return np.asarray(array), 1.0
    shape = array.shape[:ndim]
    table = array.values.reshape(math.prod(shape), -1)  # (element, cell)
    largest, cell = np.unravel_index(np.abs(table).argmax(), table.shape)
    pattern = table[:, cell] / (table[largest, cell] or 1.0)
    if not np.allclose(np.outer(pattern, table[largest]), table, rtol=_ROUNDING, atol=0):
        return None
    return pattern.reshape(shape), array[np.unravel_index(largest, shape)]
