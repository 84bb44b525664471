"""Carry out a job: in memory, lazily, or into a file."""

import os
from typing import TypeAlias

import dask.callbacks
import numpy as np
import xarray as xr

from ..checks import brief, is_quiet, whole
from ..memory import check_memory, in_words
from ..results import Result
from . import schedule
from .chunks import Chunks, cut
from .grid import TRIAL
from .job import Job
from .limits import check_chunk_count
from .local import IN_CALLER, Local
from .problems import Problems, merged, problems_of, warn_of
from .progress import Progress
from .tasks import InProcess, run_chunk

Out: TypeAlias = str | os.PathLike[str] | None

# A file is cut for this many workers, so that its run can resume on any machine. So is the work
# for a smaller cluster, which may be about to grow.
_USUAL_WORKERS = 16


def execute(
    job: Job, out: Out, lazy: bool, chunks: int | None, progress: bool | None
) -> xr.Dataset:
    """Check the arguments that say how to run a job, run it, and return its Dataset."""
    if not isinstance(lazy, bool | np.bool_):
        raise TypeError(f"lazy is {brief(lazy)}; give True or False")
    if lazy and out is not None:
        raise ValueError(f"out is {brief(out)}, but lazy=True computes nothing; give only one")
    cells = None if chunks is None else whole("chunks", chunks, 1)
    _ = job.coords  # which refuses an axis with the name of a variable, before any work is done

    scheduler = schedule.current()
    workers = _workers(scheduler) if out is None else _USUAL_WORKERS
    tiled = lazy or out is not None
    is_at_hand = not tiled and isinstance(scheduler, Local) and scheduler.in_this_process
    if not tiled:
        check_result_fits(job.nbytes, job.verb, is_inner=is_quiet() or TRIAL in job.sizes)
    cuts, needs_no_dask = None, is_at_hand and not dask.callbacks.Callback.active
    if not (needs_no_dask and job.is_one_run):
        cuts = cut(job.workload.in_place() if is_at_hand else job.workload, workers, cells, tiled)
        if lazy:
            from .lazy import arrays

            return job.dataset(arrays(job, cuts.tile))
        _check_fits(scheduler, cuts, job.nbytes if out is None else 0)

    with Progress(job.verb, progress) as bar:
        if not cuts or (needs_no_dask and cuts.count == 1):
            dataset, problems = _in_one_piece(job, workers, bar)
        elif out is None:
            dataset, problems = _in_memory(scheduler, job, cuts, bar)
        else:
            from .storage.store import write

            dataset, problems = write(scheduler, job, cuts, bar, out)
    warn_of(job, problems)
    return dataset


def _workers(scheduler: schedule.Scheduler) -> int:
    """Return the number of workers to cut the grid for."""
    if isinstance(scheduler, Local):
        return scheduler.workers
    return max(scheduler.threads(), _USUAL_WORKERS)


def check_result_fits(size: int, verb: str, is_inner: bool) -> None:
    """Refuse a result of `size` bytes that would not fit in memory, with the verb's remedies.

    A call that `is_inner` is part of a search, such as `critical`, which takes no `out` or `lazy`.
    """
    remedy = "sweep fewer cells at a time"
    if not is_inner:
        remedy = "stream it to a file with out=, use lazy=True, or " + (
            "save fewer times with save_every" if verb == "simulate" else remedy
        )
    check_memory(size, "the result", remedy)


def _check_fits(scheduler: schedule.Scheduler, chunks: Chunks, result: int) -> None:
    """Refuse a call if its `result` bytes and its running chunks would not fit in memory.

    A cluster's workers check their own memory.
    """
    if isinstance(scheduler, Local):
        at_once = min(scheduler.workers, chunks.count)
        remedy = (
            f"it runs {at_once} chunk(s) of {in_words(chunks.working_bytes)} at once, "
            "so use shorter delays, a larger h, fewer cells in chunks=, or fewer workers, as with "
            "dask.config.set(num_workers=1)"
        )
        check_memory(result + at_once * chunks.working_bytes, "this call", remedy)


def _in_one_piece(job: Job, workers: int, progress: Progress) -> tuple[xr.Dataset, Problems]:
    """Do as `_in_memory` in the calling thread, since a small call would mostly wait for dask."""
    with schedule.new_sweep(job, IN_CALLER) as sweep:
        own = InProcess(None, progress.within(0, 1, job.steps), workers)
        result = run_chunk(sweep, job.compute, job.call.plan, own)
    progress.advance(0, 1)
    arrays = {
        name: np.array(
            result[name], v.dtype, copy=None if name in job.in_place else True, order="C"
        ).reshape(job.shape(name))
        for name, v in job.variables.items()
    }
    whole = tuple(slice(0, size) for size in job.call.grid.sizes.values())
    return job.dataset(arrays), problems_of(job, whole, result)


def _in_memory(
    scheduler: schedule.Scheduler, job: Job, chunks: Chunks, progress: Progress
) -> tuple[xr.Dataset, Problems]:
    """Compute every chunk into NumPy arrays, and return the Dataset and its cells' problems."""
    check_chunk_count(chunks.count)
    arrays = {name: np.empty(job.shape(name), v.dtype) for name, v in job.variables.items()}
    problems: list[Problems] = []

    def place(number: int, result: Result) -> None:
        chunk = chunks.slices(number)
        for name, piece in job.pieces(chunk, result).items():
            arrays[name][piece.where] = piece.values  # which copies nothing if they are there
        problems.append(problems_of(job, chunk, result))
        progress.advance(number, chunks.share(number))

    schedule.run(scheduler, job, chunks, range(chunks.count), place, progress, whole=arrays)
    return job.dataset(arrays), merged(problems)
