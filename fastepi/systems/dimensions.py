"""A value for an array: its elements in the order of the model's labels."""

from collections.abc import Sequence

import numpy as np
import xarray as xr

from ..checks import UNSETTLED, Check, Number, brief, is_from_pandas, number, number_or_array, warn
from ..parameters.terms import Part
from .labels import Labels, checked_labels, listed


def with_dims(name: str, value: Part, dims: Sequence[str]) -> Part:
    """Return a value with the model's names for the rows and columns that pandas gave it.

    A level that has one of the names in `dims` keeps it, and the others take the rest in turn. A
    value must have all of its dimensions, or none.

    """
    if isinstance(value, xr.DataArray) and is_from_pandas(value):
        own = [str(dim).partition(":")[2] for dim in value.dims]
        if len(own) != len(dims):
            raise ValueError(
                f"{name} has {len(own)} level(s) of rows and columns, but its dimensions are "
                f"{tuple(dims)}; give a pandas Series for one dimension, and a DataFrame for two"
            )
        named = [x if x in dims and own.count(x) == 1 else None for x in own]
        others = iter(dim for dim in dims if dim not in named)
        value = value.rename(
            {old: x or next(others) for old, x in zip(value.dims, named, strict=True)}
        )
    _check_has_all(name, value, dims)
    return value


def aligned(name: str, value: Part, dims: Sequence[str], labels: Labels) -> Part:
    """Return `value` with its elements in the order of the model's labels.

    The result is one number for all elements, a plain array, or a DataArray whose first dimensions
    are `dims` and whose others, if any, are swept.
    """
    if isinstance(value, xr.DataArray):
        _check_has_all(name, value, dims)
        _check_no_stray(name, value, dims, labels)
        _check_not_misnamed(name, value, dims, labels)
        if not set(dims) & set(value.dims):
            return value
        value = value.transpose(*dims, ...)
        value = value.isel({dim: _order(name, value, dim, labels[dim]) for dim in dims})
        on_elements = [key for key, x in value.coords.items() if set(x.dims) & set(dims)]
        return value.drop_vars(on_elements)
    shape = tuple(len(labels[dim]) for dim in dims)
    if np.ndim(value) and np.shape(value) != shape:
        raise ValueError(
            f"{name} has shape {np.shape(value)}, but its dimensions {tuple(dims)} have shape "
            f"{shape}; give an array of that shape, or one number for every element"
        )
    return value


def _check_no_stray(name: str, value: xr.DataArray, dims: Sequence[str], labels: Labels) -> None:
    """Refuse a value along one of the model's dimensions that `dims` does not give it."""
    if stray := [dim for dim in value.dims if dim in labels and dim not in dims]:
        raise ValueError(
            f"{name} has the dimension {stray[0]!r}, which belongs to the model's arrays; "
            "list it for that name in dims=, or to sweep it, rename it"
        )


def _check_not_misnamed(
    name: str, value: xr.DataArray, dims: Sequence[str], labels: Labels
) -> None:
    """Refuse a swept dimension that has the labels of one that the value lacks.

    If it lacks none, it may well sweep over which group is treated, and gets only a warning.
    Numbers may match by chance, so they count only in the first case.
    """
    lacking = [dim for dim in dims if dim not in value.dims]
    for swept in (dim for dim in value.dims if dim not in dims and dim in value.coords):
        own = np.asarray(value[swept].to_index())
        is_axis = value.ndim == 1 and own.dtype.kind in "iuf" and (own == value.values).all()
        for dim in () if is_axis else lacking if own.dtype.kind in "iuf" else [*lacking, *labels]:
            if len(own) == len(labels[dim]) and set(listed(own)) == set(listed(labels[dim])):
                message = (
                    f"{name} has the dimension {swept!r}, which is swept, but its labels are those "
                    f"of {dim!r}; if it is that dimension, use .rename({swept}={dim!r}), with "
                    f"{dim!r} in dims= for it"
                )
                if dim in lacking:
                    raise ValueError(f"{message}. To sweep it, give it other labels")
                warn(message, UserWarning)
                break


def _check_has_all(name: str, value: Part, dims: Sequence[str]) -> None:
    """Refuse a value that has some of its dimensions, but not all."""
    if not isinstance(value, xr.DataArray):
        if np.ndim(value) not in (0, len(dims)):
            raise ValueError(
                f"{name} has shape {np.shape(value)}, but its dimensions are {tuple(dims)}; "
                "give an array with those, or one number for every element"
            )
        return
    missing = [dim for dim in dims if dim not in value.dims]
    if missing and len(missing) < len(dims):
        raise ValueError(
            f"{name} has the dimensions {value.dims}, and lacks {missing[0]!r}; "
            f"give a DataArray with all of {tuple(dims)}"
        )


def _order(name: str, value: xr.DataArray, dim: str, labels: np.ndarray) -> list[int] | slice:
    """Return the index that puts one dimension of `value` in the order of `labels`.

    A value that lacks a label, or has one too many, is refused.
    """
    if dim not in value.coords:
        if value.sizes[dim] != len(labels):
            raise ValueError(
                f"{name} has {value.sizes[dim]} values along {dim!r}, which has {len(labels)} "
                "elsewhere; give one for each"
            )
        own, in_turn = listed(labels), list(range(len(labels)))
        if UNSETTLED in value.attrs and own != in_turn and set(own) == set(in_turn):
            raise ValueError(
                f"{name} has pandas' own index 0, 1, 2 and so on, but {dim!r} has those labels in "
                f"the order {brief(own)}; use .sort_index() on the others, or .to_numpy() on {name}"
            )
        return slice(None)
    of_value = checked_labels(f"{name}'s {dim!r}", value[dim])
    wanted, given = listed(labels), listed(of_value)
    has_objects = object in (labels.dtype, of_value.dtype)
    if has_objects and set(map(str, given)) == set(map(str, wanted)):  # as a file holds them
        wanted, given = list(map(str, wanted)), list(map(str, given))
    if missing := [label for label in wanted if label not in given]:
        raise ValueError(
            f"{name} has no value for {dim} = {missing[0]!r}; give one for each of {brief(wanted)}"
        )
    if unknown := [label for label in given if label not in wanted]:
        raise ValueError(
            f"{name} has a value for {dim} = {unknown[0]!r}, which is none of {brief(wanted)}; "
            "leave it out, or add it to the others"
        )
    return [given.index(label) for label in wanted]


def has_elements(value: Part, dims: Sequence[str]) -> bool:
    """Say whether an aligned value has a number for each element, and not one for all."""
    return dims[0] in value.dims if isinstance(value, xr.DataArray) else np.ndim(value) > 0


def element(value: Part, dims: Sequence[str], index: tuple[int, ...]) -> Number:
    """Return one element of an aligned value: a float, or a DataArray if it is swept."""
    if not has_elements(value, dims):
        return value  # type: ignore[return-value]
    if isinstance(value, xr.DataArray) and value.ndim > len(dims):
        return value[index]
    return float(np.asarray(value)[index])


def elements_of(
    name: str, value: object, dims: Sequence[str], labels: Labels, check: Check = number
) -> list[Number]:
    """Check what a user gave for an array, or for a number, and list its elements in C order."""
    checked = (
        with_dims(name, number_or_array(name, value, check), dims) if dims else check(name, value)
    )
    in_order = aligned(name, checked, dims, labels) if labels else checked
    if not dims:
        return [in_order]  # type: ignore[list-item]
    shape = tuple(len(labels[dim]) for dim in dims)
    return [element(in_order, dims, index) for index in np.ndindex(shape)]
