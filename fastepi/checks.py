"""The checks that all arguments share.

Each takes an argument's name and whatever a user gave for it. A number is a float, or an
`xarray.DataArray` of them: that one rule makes a sweep.
"""

import difflib
import math
import re
import sys
import unicodedata
import warnings
from collections.abc import Callable, Collection, Hashable, Iterable, Iterator, Sequence
from contextlib import contextmanager
from contextvars import ContextVar
from functools import partial
from numbers import Real
from types import FrameType
from typing import Any, TypeAlias, TypeVar

import numpy as np
import pandas as pd
import xarray as xr
from numpy.typing import ArrayLike

from ._types import Floats

Number: TypeAlias = float | xr.DataArray
Check: TypeAlias = Callable[[str, Any], Number]  # of an argument's name and what a user gave
Checked = TypeVar("Checked")

UNSETTLED = "@level"  # marks what pandas gave, and starts the names of its dimensions
SWEEP_OR_DIMS = (
    "to sweep it, use fe.axis(name, values), or if it is an array in the model, name its "
    "dimensions with dims= in the decorator"
)

_IS_QUIET = ContextVar("is_quiet", default=False)
_LONGEST_NAME = 200  # bytes; netCDF takes 256, and a file system a little less
_LONGEST_TEXT = 80  # characters of a value in a message
_MOST_ITEMS = 6  # of a list in a message


def check_name(name: object) -> None:
    """Refuse a name that netCDF or zarr cannot store."""
    if not isinstance(name, str):
        raise TypeError(f"the name {brief(name)} is not text; write it as in fe.axis('beta0', ...)")
    legal = re.fullmatch(r"(?:\w|[^\x00-\x7f])[^/\\\x00-\x1f\x7f]*(?<! )", name)
    if (
        not legal
        or not unicodedata.is_normalized("NFC", name)
        or len(name.encode()) > _LONGEST_NAME
    ):
        raise ValueError(
            f"the name {brief(name)} cannot be stored in a file; start it with a letter, keep it "
            f"under {_LONGEST_NAME} bytes, and leave out slashes, control or combining marks and "
            "trailing spaces"
        )


def number(name: str, value: object) -> Number:
    """Return `value` as a finite float, or as a private copy of a DataArray of them."""
    if type(value) in (float, int):
        return scalar(name, value)
    if isinstance(value, xr.DataArray | np.ndarray) and value.dtype.kind in "iuf":
        if value.ndim == 0:
            return scalar(name, float(value))
        if isinstance(value, xr.DataArray):
            _check_finite(name, value.values)
            return value.copy(deep=False, data=np.array(value.values, dtype=float))
    if isinstance(value, pd.Series):
        return number(name, _as_axis(name, value))
    if isinstance(value, pd.DataFrame):
        raise TypeError(f"{name} is a pandas DataFrame; give one column, or {SWEEP_OR_DIMS}")
    if isinstance(value, list | tuple | range | np.ndarray):
        raise TypeError(f"{name} is {brief(value)}; to sweep it, use fe.axis(name, values)")
    return scalar(name, value)


def _as_axis(name: str, column: pd.Series) -> xr.DataArray:
    """Return a pandas Series as an axis, which is named after its index. Refuse a time series."""
    if column.dtype.kind not in "iufb":
        raise TypeError(
            f"{name} is a pandas Series that holds more than numbers; move the labels to the "
            "table's index, with .set_index(...) or index_col=0"
        )
    index = column.index
    if _holds_times(index):
        raise ValueError(
            f"{name} is a pandas Series over the times {brief(list(map(str, index[:2])))} and so "
            f"on; for a rate that varies in time give fe.Series.from_pandas({name}), and for a run "
            f"with each row's value give {name}.to_xarray()"
        )
    dim = "row" if index.name is None else str(index.name)
    values = column.to_numpy(float, na_value=np.nan)
    if isinstance(index, pd.MultiIndex):
        return xr.DataArray(values, xr.Coordinates.from_pandas_multiindex(index, dim), dim)
    return xr.DataArray(values, {dim: index.to_numpy()}, dim)


def _holds_times(index: pd.Index) -> bool:
    """Say whether an index has dates, periods or durations, even as text, or is named the time."""
    if index.inferred_type.startswith(("date", "period", "timedelta")):
        return True
    are_written = all(re.fullmatch(r"\d{4}-W?\d\d(-\d\d.*)?", str(x)) for x in index)
    return are_written or str(index.name).lower() in ("t", "time", "date")


def scalar(name: str, value: object) -> float:
    """Return `value` as one finite float."""
    if isinstance(value, (xr.DataArray, np.ndarray)) and value.ndim == 0:
        value = value.values.item() if isinstance(value, xr.DataArray) else value.item()
    if isinstance(value, bool) or not isinstance(value, (float, int, Real)):  # the last is slow
        raise TypeError(f"{name} is {brief(value)}; give a number")
    checked = math.inf if isinstance(value, int) and abs(value) > 1e308 else float(value)
    if not math.isfinite(checked):
        _check_finite(name, np.asarray(checked))
    return checked


def flat(name: str, values: object) -> np.ndarray:
    """Return `values` as a one-dimensional array of finite numbers."""
    array = _numeric(name, values)
    if array.ndim != 1:
        raise ValueError(f"{name} has shape {array.shape}; give a flat list of numbers")
    _check_finite(name, array)
    return array


def _numeric(name: str, values: object) -> np.ndarray:
    """Return `values` as an array of any shape. Refuse what is masked, ragged or no number."""
    if np.ma.is_masked(values):
        raise ValueError(f"{name} has masked values; fill them or leave them out")
    try:
        array = np.asarray(values)
    except ValueError:  # ragged
        array = np.array(None)
    if array.dtype.kind not in "iuf":
        raise TypeError(f"{name} is {brief(values)}; give a list or an array of numbers")
    return array


def number_or_array(name: str, value: object, check: Check = number) -> Number | Floats:
    """Return `check(name, value)`, but keep a list or an array, for a parameter with dimensions."""
    if not isinstance(value, list | tuple | range | np.ndarray | pd.Series | pd.DataFrame):
        return check(name, value)
    if isinstance(value, pd.Series | pd.DataFrame):
        return check(name, from_pandas(name, value))
    array = _numeric(name, value).astype(float)
    checked = check(name, xr.DataArray(array))
    return array if array.ndim else checked


def from_pandas(name: str, table: pd.Series | pd.DataFrame) -> xr.DataArray:
    """Return a table as a DataArray, with a dimension for each level of its rows and columns.

    The dimensions' names start with `UNSETTLED` until the model says which of its own they are.
    """
    levels = [axis.get_level_values(k) for axis in table.axes for k in range(axis.nlevels)]
    kinds = table.dtypes if isinstance(table, pd.DataFrame) else [table.dtype]
    if not all(kind.kind in "iuf" for kind in kinds):
        raise TypeError(
            f"{name} is a pandas {type(table).__name__} that holds more than numbers; "
            "move the labels to its index, with .set_index(...) or index_col=0"
        )
    places, labels = zip(*(level.factorize(use_na_sentinel=False) for level in levels), strict=True)
    values = np.full([len(x) for x in labels], np.nan)
    rows = table.index.nlevels
    where = [x[:, None] if k < rows and table.ndim == 2 else x for k, x in enumerate(places)]
    values[tuple(where)] = table.to_numpy(float, na_value=np.nan)
    if any(axis.has_duplicates for axis in table.axes) or values.size != table.size:
        raise ValueError(
            f"{name} repeats or lacks some of its labels; give one value for each. For one "
            "dimension that is labelled by pairs, use .index.to_flat_index()"
        )
    dims = [f"{UNSETTLED}{k}:{level.name or ''}" for k, level in enumerate(levels)]
    coords = {
        dim: np.fromiter(own, object)
        for dim, level, own in zip(dims, levels, labels, strict=True)
        if _has_labels(level, levels)
    }
    return xr.DataArray(values, coords, dims, attrs={UNSETTLED: True})


def _has_labels(level: pd.Index, levels: list[pd.Index]) -> bool:
    """Say whether a level of a pandas index labels its values.

    pandas' own 0, 1, 2 and so on do not, unless another level has them in another order.
    """
    is_counted = isinstance(level, pd.RangeIndex) and level.equals(pd.RangeIndex(len(level)))
    is_shuffled = any(set(x) == set(level) and not x.equals(level) for x in levels)
    return not is_counted or is_shuffled or bool(level.name)


def as_column(value: xr.DataArray) -> pd.Series:
    """Return the pandas Series from which `from_pandas` made this one-dimensional DataArray."""
    (dim,) = value.dims
    index = pd.Index(value[dim].values.tolist(), name=str(dim).partition(":")[2] or None)
    return pd.Series(value.values, index)


def is_from_pandas(value: object) -> bool:
    """Say whether `from_pandas` made the value, and its dimensions are not yet named."""
    return isinstance(value, xr.DataArray) and any(str(x).startswith(UNSETTLED) for x in value.dims)


def listed(
    name: str,
    values: object,
    check: Callable[[str, Any], Checked] = number,  # type: ignore[assignment]
    may_be_empty: bool = False,
) -> tuple[Checked, ...]:
    """Return the checked items of a list, any of which may be swept."""
    is_scalar = isinstance(values, np.ndarray) and values.ndim == 0
    is_other = isinstance(values, str | dict | set | xr.DataArray)
    if is_scalar or is_other or not isinstance(values, Iterable):
        raise TypeError(f"{name} is {brief(values)}; give a list, any item of which may be an axis")
    items = list(values)
    if not items and not may_be_empty:
        raise ValueError(f"{name} is empty; give at least one value")
    return map_once(partial(check, name), items)


def map_once(function: Callable[[Any], Checked], items: Sequence[object]) -> tuple[Checked, ...]:
    """Return the function of each item. Items that were one object, such as one axis, stay one."""
    distinct = {id(x): x for x in items}
    results = {key: function(x) for key, x in distinct.items()}
    return tuple(results[id(x)] for x in items)


def choice(name: str, value: object, options: tuple[str, ...]) -> str:
    """Return `value` if it is one of `options`, and else refuse it."""
    if not isinstance(value, str) or value not in options:
        raise ValueError(f"{name} is {brief(value)}; give {' or '.join(map(repr, options))}")
    return value


def whole(name: str, value: object, least: int) -> int:
    """Return `value` as a whole number that is `least` or more."""
    checked = scalar(name, value)
    if checked % 1 or checked < least:
        raise ValueError(f"{name} is {value}; give a whole number, {least} or more")
    return int(checked)


def positive(name: str, value: object) -> Number:
    """Return `value` as a number, which may be swept, and must be above 0."""
    checked = number(name, value)
    if lowest(checked) <= 0:
        raise ValueError(f"{name} is {lowest(checked):g}; it must be above 0")
    return checked


def nonnegative(name: str, value: object) -> Number:
    """Return `value` as a number, which may be swept, and must be 0 or more."""
    checked = number(name, value)
    if lowest(checked) < 0:
        raise ValueError(f"{name} is {lowest(checked):g}, which is negative; give 0 or more")
    return checked


def lowest(value: ArrayLike) -> float:
    return value if type(value) is float else float(np.asarray(value).min())


def highest(value: ArrayLike) -> float:
    return value if type(value) is float else float(np.asarray(value).max())


def _check_finite(name: str, values: np.ndarray) -> None:
    """Refuse an array that is empty, or holds NaN or an infinity."""
    if not values.size:
        raise ValueError(f"{name} is empty; give at least one value")
    if values.dtype.kind == "f" and not np.isfinite(values).all():
        bad = values[~np.isfinite(values)].flat[0]
        raise ValueError(
            f"{name} has the value {'NaN' if bad != bad else bad}; give finite numbers"
        )


def brief(value: object) -> str:
    """Return a repr that fits in a message."""
    if isinstance(value, xr.DataArray | np.ndarray) and value.dtype.kind in "iuf" and value.size:
        dims = "".join(
            f"{dim}: " for dim in getattr(value, "dims", ()) if not is_from_pandas(value)
        )
        return f"<{dims}{value.size} values, {lowest(value):g} to {highest(value):g}>"
    if isinstance(value, tuple | list) and len(value) <= _MOST_ITEMS:
        return f"[{', '.join(map(brief, value))}]"
    if callable(value) and hasattr(value, "__name__"):
        return str(value.__name__)
    text = repr(value)
    is_record = hasattr(value, "_arguments")  # its repr is made of brief parts already
    return text if len(text) <= _LONGEST_TEXT or is_record else text[: _LONGEST_TEXT - 3] + "..."


def check_names(
    owner: str,
    kind: str,
    given: Collection[Hashable],
    known: Collection[str],
    required: Collection[str] = (),
    error: type[Exception] = TypeError,
) -> None:
    """Refuse a `given` name that is not `known`, with a near miss, or a missing `required` one."""
    for name in given:
        if name not in known:
            unused = {other.lower(): other for other in known if other not in given}
            near = difflib.get_close_matches(str(name).lower(), unused, n=1, cutoff=0.5)
            hint = f"did you mean {unused[near[0]]!r}? It has " if near else "it has "
            raise error(f"{owner} has no {kind} {name!r}; {hint}{', '.join(known) or 'none'}")
    if missing := [name for name in required if name not in given]:
        raise error(f"{owner} is missing the {kind} {', '.join(map(repr, missing))}; give a value")


def check_limit(what: str, count: float, limit: int, remedy: str) -> None:
    """Refuse a count that is over its limit, or is NaN."""
    if not count <= limit:
        raise ValueError(
            f"{what} is {_in_full(count)}, and the limit is {_in_full(limit)}; {remedy}"
        )


def _in_full(count: float) -> str:
    """Return a count as text, rounded up, with every digit that a float has."""
    if not count < 2**53:
        return f"{count:.4g}"
    return f"{math.ceil(count):,}" if count >= 10_000 else str(math.ceil(count))


@contextmanager
def quietly() -> Iterator[None]:
    """Silence fastepi's warnings. Python's own filters would silence every other thread too."""
    token = _IS_QUIET.set(True)
    try:
        yield
    finally:
        _IS_QUIET.reset(token)


def is_quiet() -> bool:
    return _IS_QUIET.get()


def warn(message: str, category: type[Warning] = RuntimeWarning) -> None:
    """Warn at the user's line."""
    if is_quiet():
        return
    frame: FrameType | None = sys._getframe()
    level = 1
    while frame and frame.f_globals.get("__name__", "").startswith("fastepi."):
        frame, level = frame.f_back, level + 1
    warnings.warn(message, category, stacklevel=level)
