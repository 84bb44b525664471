"""`basins`: which attractors coexist, and which starts lead to each."""

import json
import math
from collections.abc import Hashable, Iterator, Sequence

import numpy as np
import xarray as xr

from .._types import Floats, Ints
from ..analysis.runs.basins import Element, Runs, number_attractors
from ..checks import brief, check_names
from ..results import Motion, declare
from .starts import spec_of
from .variables import numbered_dimensions

_NEW_NAMES = ("attractor", "attractors", "basin", "share")


def basins(result: xr.Dataset, over: str | Sequence[str]) -> xr.Dataset:
    """Count the attractors that the starts of an `attractor` call reach, and say which goes where.

    A cycle at another phase is the same attractor. Limit cycles and chaotic attractors are told
    apart by their ranges and samples. Each setting of the other dimensions is sorted by itself.

    Parameters
    ----------
    result : xarray.Dataset
        A result of `attractor`, or a part of one.
    over : str or list of str
        The dimensions along which the starting state varies.

    Returns
    -------
    xarray.Dataset
        `basin` is each start's attractor, from 0, or -1 if its run has not settled. `attractors`
        is their count. Over the dimension `attractor` there are `share`, the fraction of all starts
        that lead to it, and its `period` and `motion`; an unused entry has 0 in each. Attractors
        are numbered by the mean of the first state, then of the second, and so on.

    Examples
    --------
    An infection that needs a crowd dies out from a small start, and persists from a large one.

    >>> import fastepi as fe
    >>> @fe.ode(states="I", infected="I")
    ... def sis(I, beta):
    ...     return beta * (1 + 8 * I) * (1 - I) * I - I
    >>> start = {"I": fe.axis("I0", [0.05, 0.3, 0.6, 0.9])}
    >>> found = fe.basins(fe.attractor(sis(beta=0.5), start, t_end=200), "I0")
    >>> found.basin.values.tolist(), found.share.values.tolist()
    ([0, 1, 1, 1], [0.25, 0.75])
    """
    _check_result(result)
    starts = _start_dims(result, over)
    others = tuple(str(dim) for dim in result["motion"].dims if dim not in starts)
    if result.chunks:  # or each variable would repeat the runs
        result = result.compute()
    dims = (*others, *starts)
    runs = _runs(result, dims, math.prod(result.sizes[dim] for dim in starts))
    basin = number_attractors(runs)

    shape = [result.sizes[dim] for dim in others]
    variables = declare(dims, "basin") | declare(others, "attractors")
    variables |= declare((*others, "attractor"), "share", "period", "motion")
    values = {name: x.reshape(*shape, -1) for name, x in _by_attractor(runs, basin).items()}
    values["attractors"] = (values["share"] > 0).sum(axis=-1)
    values["basin"] = basin.reshape([result.sizes[dim] for dim in dims])
    spec = {**spec_of(result), "verb": "basins", "over": list(starts)}
    found = xr.Dataset(
        {name: (v.dims, values[name].astype(v.dtype), v.attrs) for name, v in variables.items()},
        {name: x.variable for name, x in result["motion"].coords.items()},
        {**result.attrs, "fastepi_spec": json.dumps(spec)},
    )
    found.coords.update(numbered_dimensions({"attractor": found.sizes["attractor"]}))
    return found.transpose(*result["motion"].dims, "attractor")


def _check_result(result: xr.Dataset) -> None:
    """Refuse anything but a result of `attractor` with the variables that `basins` reads."""
    if not isinstance(result, xr.Dataset):
        raise TypeError(f"result is {brief(result)}; give the Dataset from fe.attractor")
    if "period" not in result.data_vars or "sample" not in result.dims:
        verb = spec_of(result).get("verb", "attractor")
        what = "has no 'period' or 'sample'" if verb == "attractor" else f"is from fe.{verb}"
        raise ValueError(f"result {what}; give one from fe.attractor")
    for name in ["motion", *(f"{state}_scale" for state in _states(result))]:
        if not _has_summary(result, name):
            raise ValueError(
                f"result lacks fe.attractor's variable {name!r}; call fe.attractor again, "
                "with no axis or state of that name"
            )
    if not result["motion"].size:
        raise ValueError("result is empty; select at least one run")
    for name in _NEW_NAMES:
        if name in result["motion"].dims or name in result["motion"].coords:
            raise ValueError(
                f"the axis {name!r} has a name that basins needs; "
                f"use result.rename({name}={name + '0'!r})"
            )


def _start_dims(result: xr.Dataset, over: str | Sequence[str]) -> tuple[str, ...]:
    """Return `over` as a tuple of the result's swept dimensions, or refuse it."""
    names = [over] if isinstance(over, str) else over
    if not isinstance(names, list | tuple) or not all(isinstance(name, str) for name in names):
        raise TypeError(f"over is {brief(over)}; give the names of the starts' dimensions")
    if not names or len(set(names)) < len(names):
        raise ValueError(f"over is {brief(over)}; name each dimension of the starts once")
    swept = [str(dim) for dim in result["motion"].dims]
    check_names("over: the result", "swept dimension", names, swept, error=ValueError)
    return tuple(names)


def _states(result: xr.Dataset) -> list[Hashable]:
    """Return the names of the model's states, which are the variables over `sample`."""
    return [name for name, values in result.items() if "sample" in values.dims]


def _has_summary(result: xr.Dataset, name: str) -> bool:
    """Say whether the result has this summary of a run, and no axis or state has taken its name."""
    return name in result.data_vars and "sample" not in result[name].dims


def _runs(result: xr.Dataset, dims: Sequence[str], starts: int) -> Runs:
    """Return the result as flat arrays over its runs, with each setting's `starts` together."""
    motion = result["motion"].transpose(*dims).values.ravel()
    period = result["period"].transpose(*dims).values.ravel()
    elements = (x for state in _states(result) for x in _elements(result, state, dims))
    return Runs(
        setting=np.arange(len(motion)) // starts,
        motion=motion,
        period=np.where(motion == Motion.PERIODIC, np.maximum(period, 1), 0),  # 1 if at rest
        elements=[x for x in elements if not np.isinf(x.scale).any()],  # all but the tallies
        short_arc=bool(result["sample"].attrs.get("short_arc")),
    )


def _elements(result: xr.Dataset, state: Hashable, dims: Sequence[str]) -> Iterator[Element]:
    """Return the samples and the summaries of a state, or of each element if it is an array."""
    within = [dim for dim in result[state].dims if dim not in (*dims, "sample")]
    shape = math.prod(result.sizes[dim] for dim in within), -1
    samples = result[state].transpose(*within, *dims, "sample").values
    samples = samples.reshape(*shape, result.sizes["sample"])

    def summary(kind: str) -> Floats:
        """Return `<state>_<kind>` as (element, run)."""
        if not _has_summary(result, f"{state}_{kind}"):  # then it parts no runs
            return np.zeros(samples.shape[:2])
        return result[f"{state}_{kind}"].transpose(*within, *dims).values.reshape(shape)

    return map(Element, samples, *map(summary, ("min", "max", "mean", "scale")))


def _by_attractor(runs: Runs, basin: Ints) -> dict[str, np.ndarray]:
    """Return the share, the period and the motion of each attractor, as (setting, attractor)."""
    settled = basin >= 0
    entry = runs.setting[settled], basin[settled]
    shape = runs.setting[-1] + 1, max(basin.max() + 1, 1)
    count, period, motion = np.zeros((3, *shape), dtype=np.int64)
    np.add.at(count, entry, 1)
    np.maximum.at(period, entry, runs.period[settled])
    np.maximum.at(motion, entry, runs.motion[settled].astype(np.int64))
    return {"share": count / (len(basin) // shape[0]), "period": period, "motion": motion}
