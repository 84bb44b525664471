"""Choose where a job's chunks run, and hand over each result as it arrives.

Few results exist at a time, so memory stays flat.
"""

import multiprocessing
import os
import secrets
import sys
import threading
from collections.abc import Iterator, Mapping, Sequence
from concurrent.futures import Executor
from contextlib import contextmanager, suppress
from functools import partial
from typing import TYPE_CHECKING, TypeAlias

import dask.base
import dask.system
import numpy as np

from ..results import Result
from .chunks import Chunks
from .cluster import Cluster
from .internals import renew_dasks_pools
from .job import Job
from .local import IN_CALLER, Local, Pool, has_threads, on_pool, on_threads
from .progress import Progress
from .tasks import Consumer, InProcess, Task, abandon, run_chunk

if TYPE_CHECKING:
    from distributed import Client

Scheduler: TypeAlias = Local | Cluster

_THREADS = (None, "threads", "threading")
_SYNCHRONOUS = ("sync", "synchronous", "single-threaded")
_PROCESSES = ("processes", "multiprocessing")

# A forked process has its parent's client or pool, but not the threads that make them work.
_inherited: list["Client | Pool"] = []
_at_fork: list["Client | Pool | None"] = []


def current() -> Scheduler:
    """Return dask's current scheduler, unless the caller is somewhere from which it would hang."""
    chosen = dask.config.get("scheduler", None)
    if chosen in _SYNCHRONOUS or in_cluster_task():  # whose worker may have no other thread
        return IN_CALLER
    workers = dask.config.get("num_workers", None) or dask.system.CPU_COUNT
    if (client := _client()) is not None:
        return on_threads(workers) if client in _inherited else Cluster(client)
    if (pool := _pool()) is not None:
        return on_pool(pool) if _can_use(pool) else on_threads(workers)
    # A daemon may start no processes of its own.
    if chosen in _THREADS or (chosen in _PROCESSES and multiprocessing.current_process().daemon):
        return on_threads(workers)
    return Local(dask.base.get_scheduler(), workers)


def _can_use(pool: Pool) -> bool:
    """Say whether tasks that are sent to this pool from here are sure to run.

    A pool from before a fork has no workers. A thread other than the main one may be the pool's
    own, and would wait for itself.
    """
    in_main_thread = threading.current_thread() is threading.main_thread()
    return pool not in _inherited and (in_main_thread or not has_threads(pool))


def in_cluster_task() -> bool:
    """Say whether the caller is itself a task on a worker of a `distributed` cluster."""
    if "distributed" not in sys.modules:
        return False
    from distributed import get_worker

    try:
        get_worker()
    except ValueError:
        return False
    return True


def _client() -> "Client | None":
    """Return the `distributed` client that dask would use, if there is one."""
    if "distributed" not in sys.modules:  # asking dask would import it, which takes half a second
        return None
    owner = getattr(dask.base.get_scheduler(), "__self__", None)
    return owner if hasattr(owner, "scheduler_info") else None


def _pool() -> Pool | None:
    """Return the pool or the executor that the user has given to dask, if any."""
    chosen = dask.config.get("scheduler", None)
    return chosen if isinstance(chosen, Executor) else dask.config.get("pool", None)


def _before_fork() -> None:
    """Note the pool and the clients that a child is about to inherit."""
    _at_fork[:] = [_pool()]
    with suppress(Exception):  # dask's settings may name no scheduler that it has
        _at_fork.append(_client())
    with suppress(KeyError, ValueError):  # there may be no such client
        _at_fork.append(sys.modules["distributed"].default_client())


def _after_fork() -> None:
    """Make a forked child avoid its parent's pools and clients."""
    _inherited.extend(x for x in _at_fork if x is not None)
    renew_dasks_pools()


if hasattr(os, "register_at_fork"):
    os.register_at_fork(
        before=_before_fork, after_in_parent=_at_fork.clear, after_in_child=_after_fork
    )


def run(
    scheduler: Scheduler,
    job: Job,
    chunks: Chunks,
    numbers: Sequence[int],
    consume: Consumer,
    progress: Progress,
    whole: Mapping[str, np.ndarray] | None = None,
) -> None:
    """Compute the chunks with these `numbers`. `consume` takes each result in the calling thread.

    If the `whole` result is in this process, the thread that made a chunk does so instead, and the
    chunk may have been written to its place already.
    """
    local_threads = isinstance(scheduler, Local) and scheduler.in_this_process

    def local(number: int) -> InProcess:
        """Return what a chunk in this process has: a way to move the bar, and the idle cores."""
        assert isinstance(scheduler, Local)
        report = progress.within(number, chunks.share(number), job.steps)
        return InProcess(report=report, threads=max(1, scheduler.workers // len(numbers)))

    def fill(arrays: Mapping[str, np.ndarray], number: int) -> Result:
        """Compute a chunk into the whole result, and consume it on this same thread."""
        chunk = chunks.slices(number)
        places = {name: arrays[name][at] for name, at in job.places(chunk).items()}
        own = local(number)._replace(places=places)
        consume(number, run_chunk(sweep, job.compute, job.call.plan.part(chunk), own))
        return {}

    def task(number: int) -> Task:
        if whole is not None and local_threads:
            return partial(fill, whole, number)
        run = partial(run_chunk, sweep, job.compute, job.call.plan.part(chunks.slices(number)))
        return partial(run, local(number)) if local_threads else run

    with new_sweep(job, scheduler) as sweep:
        tasks = (((sweep, number), task(number)) for number in numbers)
        if isinstance(scheduler, Cluster):
            scheduler.run(tasks, consume, chunks.most_bytes)
        else:
            scheduler.run(tasks, consume)


@contextmanager
def new_sweep(job: Job, scheduler: Scheduler) -> Iterator[str]:
    """Yield a name for a job's tasks, and stop those that still run if the block raises."""
    sweep = f"{job.verb}-{secrets.token_hex()}"
    try:
        yield sweep
    except BaseException:
        abandon(sweep)
        if isinstance(scheduler, Cluster):
            scheduler.abandon(sweep)
        raise
