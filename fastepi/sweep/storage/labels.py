"""A result's coordinates and attributes, in a form that both formats store and xarray opens."""

import datetime
import json
import re
from collections.abc import Hashable
from numbers import Number

import numpy as np
import pandas as pd
import xarray as xr
from numpy.typing import ArrayLike
from xarray.indexes import PandasMultiIndex

from ...checks import brief, check_name
from ...results import SAMPLED
from ..job import Job

SET_ASIDE = "fastepi_attrs"  # JSON, of the attributes that cannot be stored as they are

# The formats keep these names for themselves, or a reader would change the values by them.
_RESERVED = re.compile(
    r"_.*|CLASS|NAME|DIMENSION_LIST|REFERENCE_LIST"
    r"|coordinates|bounds|dtype|scale_factor|add_offset|missing_value"
)
_NOT_TEXT = re.compile("[\0\ud800-\udfff]")  # C ends a string at one, and UTF-8 lacks the others
_WRITTEN_AS_TEXT = pd.Interval, pd.Period, datetime.date, datetime.timedelta, tuple, str, Number
_OF_DATES = ("units", "calendar")


def stored_coordinates(job: Job) -> xr.Dataset:
    """Return a job's coordinates as a file holds them, in a Dataset without variables.

    A stacked axis is stored as its levels, as `reset_index` would leave it.
    """
    indexes = job.call.grid.indexes
    stacked = {dim for dim in job.sizes if isinstance(indexes.get(dim), PandasMultiIndex)}
    coords = {name: _stored(name, x) for name, x in job.coords.items() if name not in stacked}
    return xr.Dataset(coords=coords)


def variable_attributes(job: Job, name: str) -> dict[str, ArrayLike]:
    """Return a variable's attributes, with CF's list of its coordinates that are no dimension."""
    variable = job.variables[name]
    spans = {other: coord.dims for other, coord in job.coords.items()}
    spans |= {other: job.variables[other].dims for other in job.computed_coords if other != name}
    listed = [
        other
        for other, dims in spans.items()
        if other not in job.sizes and set(dims) <= set(variable.dims) and " " not in other
    ]
    attrs: dict[str, ArrayLike] = dict(variable.attrs)
    if listed:
        attrs["coordinates"] = " ".join(listed)
    return attrs


def _stored(name: str, coord: xr.Variable) -> xr.Variable:
    """Return a coordinate in a form that a file can hold, or refuse its values.

    Attributes that cannot be stored as they are go into one attribute of JSON.
    """
    plain = xr.Variable(coord.dims, _as_text_if_need_be(np.asarray(coord.values)))
    if not _can_hold(plain.values):
        raise ValueError(
            f"out cannot hold the coordinate {name!r}, which is {brief(plain.values)}; "
            "label it with numbers, text or dates, for example by .astype(str)"
        )
    if " " in name and SAMPLED in coord.attrs:  # a file's list of coordinates is split at spaces
        raise ValueError(
            f"out cannot keep {name!r} as a coordinate, so prcc would miss it; write it with _ in "
            "place of spaces"
        )
    attrs = {key: x for key, x in coord.attrs.items() if _is_storable(key, x)}
    if not _reads_back(plain, attrs):
        attrs = {key: x for key, x in attrs.items() if key not in _OF_DATES}
    if aside := {str(key): x for key, x in coord.attrs.items() if key not in attrs}:
        attrs[SET_ASIDE] = json.dumps(aside, default=_as_json, skipkeys=True)
    plain.attrs = attrs
    return plain


def _as_text_if_need_be(values: np.ndarray) -> np.ndarray:
    """Return the labels as they are if a file can hold them, and else as numbers or text.

    The formats have no intervals, periods, time zones, pairs, or text among numbers.
    """
    if _can_hold(values) or not all(isinstance(x, _WRITTEN_AS_TEXT) for x in values.flat):
        return values
    if pd.api.types.infer_dtype(values.ravel()) in ("integer", "floating", "boolean"):
        return np.array(values.tolist())
    return np.array([str(x) for x in values.flat]).reshape(values.shape)


def _can_hold(values: np.ndarray) -> bool:
    """Say whether both formats can store these labels: numbers, text, dates or durations."""
    if values.dtype.kind != "O":
        return values.dtype.kind in "biufSUMm"
    kinds = {type(x) for x in values.flat}
    is_text = all(issubclass(kind, str) for kind in kinds)
    return is_text or all(kind.__module__.startswith("cftime") for kind in kinds)


def _is_storable(key: Hashable, value: ArrayLike) -> bool:
    """Say whether both formats can store an attribute as it is, with no effect on a reader."""
    try:
        check_name(key)
        array = np.asarray(value)
    except (TypeError, ValueError):
        return False
    if _RESERVED.fullmatch(str(key)) or array.ndim > 1 or not array.size:
        return False
    if array.dtype.kind == "U":
        texts = np.asarray(value, dtype=object).flat
        return all(isinstance(x, str) and not _NOT_TEXT.search(x) for x in texts)
    is_number = array.dtype.kind in "iu" or array.dtype in (np.float32, np.float64)
    return is_number and isinstance(value, int | float | list | tuple | np.ndarray | np.generic)


def _reads_back(plain: xr.Variable, attrs: dict[str, ArrayLike]) -> bool:
    """Say whether xarray can read a coordinate that is stored with its units and calendar.

    It takes "days since infection" for a date, and then cannot open the file.
    """
    is_text = isinstance(plain.values.flat[0], str)
    if plain.dtype.kind in "MmO" and not is_text:  # xarray chooses the units of dates
        return False
    if "since" not in str(attrs.get("units")):
        return True
    try:
        xr.decode_cf(xr.Dataset({"values": ("flat", plain.values.ravel(), attrs)})).load()
    except (ValueError, TypeError, OverflowError):
        return False
    return True


def _as_json(value: ArrayLike) -> ArrayLike:
    """Return a value that `json` cannot write as a list, a number or text."""
    return value.tolist() if isinstance(value, np.ndarray | np.integer | np.bool_) else str(value)
