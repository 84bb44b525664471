"""The labels of a model's dimensions, and their order. What could mean two things is refused."""

import datetime
import itertools
import re
from collections.abc import Collection, Hashable, Iterable, Mapping, Sequence
from typing import Any, TypeAlias

import numpy as np
import pandas as pd
import xarray as xr

from ..checks import brief, warn
from ..parameters.terms import Part

Labels: TypeAlias = Mapping[str, np.ndarray]  # of each dimension, in the model's order
# A value for an array: what the user calls it, its dimensions, and the checked value.
Given: TypeAlias = tuple[str, Sequence[str], Part]


def checked_labels(name: str, values: Any) -> np.ndarray:
    """Return a list of labels as an array. Refuse a missing label, or a repeated one.

    They may be numbers, text, dates, intervals or the like.
    """
    values = values.to_index() if isinstance(values, xr.DataArray) and values.ndim == 1 else values
    is_list = np.iterable(values) and not isinstance(values, str | set | frozenset | dict)
    items = list(values) if is_list else []
    if not items or not all(isinstance(x, Hashable) for x in items):
        raise TypeError(
            f"{name} is {brief(values)}; give a list of labels, such as numbers or text"
        )
    if isinstance(values, list | tuple) and {str} < set(map(type, items)) <= {str, int, float}:
        items = list(map(str, items))  # as in [0, 1, "2+"]
    are_dates = all(type(x) is datetime.date for x in items)
    index = pd.DatetimeIndex(items) if are_dates else pd.Index(items, tupleize_cols=False)
    if index.hasnans:
        raise ValueError(f"{name} has a missing label; give it a name, or leave it out")
    if index.has_duplicates:
        twice = index[index.duplicated()].tolist()[0]
        raise ValueError(f"{name} has the label {twice!r} twice; give each label once")
    return np.array(index.tolist()) if index.inferred_type == "string" else np.asarray(index)


def listed(labels: np.ndarray) -> list:
    """Return labels as objects that are equal where the labels are, whatever a date's unit."""
    return list(labels) if labels.dtype == object else pd.Index(labels).tolist()


def _own_labels(name: str, value: Part, dim: str) -> list | None:
    """Return the labels that a value has along a dimension; None if it has none."""
    if not (isinstance(value, xr.DataArray) and dim in value.dims and dim in value.coords):
        return None
    return listed(checked_labels(f"{name}'s {dim!r}", value[dim]))


def find_labels(
    dims: Sequence[str], coords: Labels, values: Iterable[Given], of_states: Collection[str]
) -> dict[str, np.ndarray]:
    """Return the labels of those of `dims` whose size is known.

    They are those of `coords`, else of the first labelled value, else 0, 1, 2 and so on. A
    dimension with the same set of labels as an earlier one takes its order, so that the rows and
    the columns of a contact matrix go together. Only the `coords` of the dimensions that states
    have, `of_states`, always stand as given.
    """
    values = list(values)
    labelled = dict(coords)
    givers: dict[str, Part] = {}  # the value from which each has its labels
    sizes: dict[str, int] = {}
    for name, own_dims, value in values:
        if isinstance(value, xr.DataArray):
            for dim in (dim for dim in own_dims if dim in value.dims):
                sizes.setdefault(dim, value.sizes[dim])
                if dim in value.coords and dim not in labelled:
                    labelled[dim] = checked_labels(f"{name}'s {dim!r}", value[dim])
                    givers[dim] = value
        elif np.ndim(value):
            sizes = dict(zip(own_dims, np.shape(value), strict=True)) | sizes

    labels: dict[str, np.ndarray] = {}
    for dim in dict.fromkeys([*(dim for dim in coords if dim in of_states), *coords, *dims]):
        if dim in labelled:
            own = labelled[dim]
            alike = (d for d in labels if d in labelled and {*listed(labels[d])} == {*listed(own)})
            leader = next(alike, None)
            if leader and dim in coords and dim in of_states:
                _warn_if_unpaired(dim, leader, own, labels)
                leader = None
            labels[dim] = labels[leader] if leader else own
            if (
                leader
                and listed(own) != listed(labels[dim])
                and (dim in coords or dim in of_states)
            ):
                _check_none_by_position(dim, leader, labels, values)
        elif dim in sizes:
            labels[dim] = np.arange(sizes[dim])

    for name, own_dims, value in values:
        for rows, columns in itertools.permutations(own_dims, 2):
            if isinstance(value, xr.DataArray) and {rows, columns} <= set(value.dims):
                is_square = value.sizes[rows] == value.sizes[columns]
                if is_square and not {rows, columns} <= set(of_states):
                    _check_square(name, value, rows, columns, labels, givers.get(columns) is value)
    return labels


def _warn_if_unpaired(dim: str, other: str, own: np.ndarray, labels: Labels) -> None:
    """Warn if `coords` gives a state's dimension the labels of another, in another order."""
    if listed(own) != listed(labels[other]):
        warn(
            f"coords gives {dim!r} the labels of {other!r} in another order, {brief(listed(own))}, "
            "and each keeps its own; if the function pairs their elements, list both in one order",
            UserWarning,
        )


def _check_none_by_position(dim: str, leader: str, labels: Labels, values: list[Given]) -> None:
    """Refuse an array without labels along `dim`, which has taken the order of `leader`."""
    for name, own_dims, value in values:
        spans_it = dim in value.dims if isinstance(value, xr.DataArray) else np.ndim(value) > 0
        if dim in own_dims and spans_it and _own_labels(name, value, dim) is None:
            raise ValueError(
                f"{name} goes by position along {dim!r}, which has the labels of {leader!r}, "
                f"{brief(listed(labels[leader]))}, in another order; give {name} as a DataArray "
                "with labels, or list both in one order"
            )


def _check_square(
    name: str, value: xr.DataArray, rows: str, columns: str, labels: Labels, has_set_them: bool
) -> None:
    """Refuse a square matrix whose columns cannot be reordered as its rows are.

    `has_set_them` says whether the model has the labels of `columns` from this very matrix.
    """
    of_rows, of_columns = (_own_labels(name, value, dim) for dim in (rows, columns))
    if of_rows is None or of_columns is not None and set(of_columns) == set(of_rows):
        return
    wanted = listed(labels[rows])
    is_reordered = of_rows != wanted and set(of_rows) == set(wanted)
    stay_put = of_columns is None or has_set_them
    first, second = _spelling_aside(of_rows), _spelling_aside(of_columns or [])
    is_shuffled = any(a != b and b in first for a, b in zip(first, second, strict=False))
    are_words = all(isinstance(x, str) for x in of_rows)
    if stay_put and (is_reordered or (is_shuffled and (are_words or set(first) == set(second)))):
        has = "no labels" if of_columns is None else brief(of_columns)
        raise ValueError(
            f"{name} has {brief(of_rows)} along {rows!r} and {has} along {columns!r}, so the two "
            f"cannot both be put in the order {brief(wanted)}; give them the same labels, or give "
            f"the order of {columns!r} with coords= in the decorator"
        )


def _spelling_aside(labels: list) -> list[str]:
    """Return the labels as text, without case, spaces or punctuation."""
    return [re.sub(r"[\W_]", "", str(label)).casefold() for label in labels]
