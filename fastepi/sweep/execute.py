"""Carry out a job: in memory, lazily, or into a file."""

import os
from collections import Counter
from collections.abc import Mapping
from dataclasses import replace
from typing import Any, TypeAlias

import numpy as np
import xarray as xr

from ..forcing.numbers import brief, whole
from . import schedule
from .call import warn
from .job import FAILED, NEGATIVE, Job, Result
from .limits import check_memory

Out: TypeAlias = str | os.PathLike[str] | None


def execute(
    job: Job, out: Out, lazy: bool, chunks: int | None, progress: bool | None
) -> xr.Dataset:
    for name, value in (("lazy", lazy), ("progress", False if progress is None else progress)):
        if not isinstance(value, bool | np.bool_):
            raise TypeError(f"{name} is {brief(value)}; give True or False")
    if lazy and out is not None:
        raise ValueError(f"out is {brief(out)}, but lazy=True computes nothing; give only one")
    if chunks is not None:
        job = replace(job, block_cells=whole("chunks", chunks, 1))
    if out is None:
        job = replace(job, workers=schedule.workers())
    _ = job.coords  # refuses a clash of names before any work
    if lazy:
        from .lazy import arrays

        return job.dataset(arrays(job))

    counts: Counter[str] = Counter()

    def place(number: int, result: Result, targets: Mapping[str, Any]) -> None:
        job.place(number, result, targets)
        counts.update({key: int(result[key]) for key in (FAILED, NEGATIVE) if key in result})

    if out is None:
        check_memory(job.nbytes)
        filled = {name: np.empty(job.shape(name), v.dtype) for name, v in job.variables.items()}
        schedule.run(job, job.blocks(), lambda k, result: place(k, result, filled), progress)
        dataset = job.dataset(filled)
    else:
        from .store import write

        dataset = write(job, out, place, progress)
    _report(counts, job.call.plan.scheme)
    return dataset


def _report(counts: Counter[str], scheme: str) -> None:
    problems = []
    if counts[FAILED]:
        problems.append(
            f"{counts[FAILED]} cell(s) failed and are NaN: a state overflowed or became undefined, "
            "or an implicit step had no solution"
        )
    if counts[NEGATIVE]:
        problems.append(
            f"in {counts[NEGATIVE]} cell(s) scheme={scheme!r} made a state negative, "
            "which is kept as it is; use a smaller h"
        )
    if problems:
        warn("; ".join(problems))
