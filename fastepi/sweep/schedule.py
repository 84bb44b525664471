"""Choose where a job's chunks run, and hand over each result as it arrives.

Few results exist at a time, so memory stays flat.
"""

import multiprocessing
import os
import secrets
import sys
import threading
from collections.abc import Mapping, Sequence
from concurrent.futures import Executor
from contextlib import suppress
from functools import partial
from typing import TYPE_CHECKING, TypeAlias

import dask.base
import dask.callbacks
import dask.system
import numpy as np

from ..results import Result
from .chunks import Chunks
from .cluster import Cluster
from .internals import renew_dasks_pools
from .job import Job
from .local import Local, Pool, has_threads, in_place, on_pool, on_threads
from .tasks import Consumer, Key, Task, abandon, run_chunk

if TYPE_CHECKING:
    from distributed import Client

Scheduler: TypeAlias = Local | Cluster

_THREADS = (None, "threads", "threading")
_IN_PLACE = ("sync", "synchronous", "single-threaded")
_PROCESSES = ("processes", "multiprocessing")

# A forked process has its parent's client or pool, but not the threads that make them work.
_inherited: list["Client | Pool"] = []
_at_fork: list["Client | Pool | None"] = []


def current() -> Scheduler:
    """dask's current scheduler, unless the caller is somewhere from which that would hang."""
    chosen = dask.config.get("scheduler", None)
    if chosen in _IN_PLACE:
        return in_place()
    if in_cluster_task():  # its worker may have no other thread for the chunks
        return in_place()
    workers = dask.config.get("num_workers", None) or dask.system.CPU_COUNT
    if (client := _client()) is not None:
        return on_threads(workers) if client in _inherited else Cluster(client)
    if (pool := _pool()) is not None:
        return on_pool(pool) if _can_use(pool) else on_threads(workers)
    if chosen in _THREADS:
        return on_threads(workers)
    if chosen in _PROCESSES and multiprocessing.current_process().daemon:  # it may start none
        return on_threads(workers)
    return Local(dask.base.get_scheduler(), workers)


def _can_use(pool: Pool) -> bool:
    """A thread other than the main one may be the pool's own, and would wait for itself."""
    in_main_thread = threading.current_thread() is threading.main_thread()
    return pool not in _inherited and (in_main_thread or not has_threads(pool))


def in_cluster_task() -> bool:
    if "distributed" not in sys.modules:
        return False
    from distributed import get_worker

    try:
        get_worker()
    except ValueError:
        return False
    return True


def _client() -> "Client | None":
    """The client that dask would use."""
    if "distributed" not in sys.modules:  # asking dask would import it, which takes half a second
        return None
    owner = getattr(dask.base.get_scheduler(), "__self__", None)
    return owner if hasattr(owner, "scheduler_info") else None


def _pool() -> Pool | None:
    """The pool that the user has given to dask."""
    chosen = dask.config.get("scheduler", None)
    return chosen if isinstance(chosen, Executor) else dask.config.get("pool", None)


def _before_fork() -> None:
    _at_fork[:] = [_pool()]
    with suppress(Exception):  # dask's settings may name no scheduler that it has
        _at_fork.append(_client())
    with suppress(KeyError, ValueError):  # there may be no such client
        _at_fork.append(sys.modules["distributed"].default_client())


def _after_fork() -> None:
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
    whole: Mapping[str, np.ndarray] | None = None,
) -> None:
    """Compute the chunks with these `numbers`. `consume` takes each result in the calling thread.

    If the `whole` result is in this process, the thread that made a chunk does so instead, and the
    chunk may have been written to its place already.
    """
    sweep = f"{job.verb}-{secrets.token_hex()}"
    local_threads = isinstance(scheduler, Local) and scheduler.in_this_process

    def keyed_task(number: int) -> tuple[Key, Task]:
        plan = job.call.plan.part(chunks.slices(number))
        task = partial(run_chunk, sweep, job.compute, plan)
        if whole is not None and local_threads:
            places = job.places(chunks.slices(number)).items()
            task = partial(task, {name: whole[name][at] for name, at in places})
            task = partial(_run_and_consume, task, partial(consume, number))
        return (sweep, number), task

    tasks = map(keyed_task, numbers)
    try:
        if isinstance(scheduler, Cluster):
            scheduler.run(tasks, consume, chunks.most_bytes)
        elif (
            local_threads
            and len(numbers) == chunks.count == 1
            and not dask.callbacks.Callback.active
        ):
            # A graph and a thread would add a third to the time of a small call.
            if result := keyed_task(0)[1]():
                consume(0, result)
        else:
            scheduler.run(tasks, consume)
    except BaseException:
        abandon(sweep)
        if isinstance(scheduler, Cluster):
            scheduler.abandon(sweep)
        raise


def _run_and_consume(task: Task, consume: partial[None]) -> Result:
    consume(task())
    return {}
