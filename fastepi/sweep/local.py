"""Run tasks on this machine: in the calling thread, on threads, or on one of dask's pools."""

import itertools
import multiprocessing.pool
import pickle
from collections.abc import Callable, Iterator
from concurrent.futures import Executor, ThreadPoolExecutor
from dataclasses import dataclass
from functools import partial
from typing import TypeAlias

import cloudpickle
import dask.callbacks
import dask.local

from ..results import Result
from .internals import size_of
from .tasks import Consumer, Key, Task, start_thread

Pool: TypeAlias = Executor | multiprocessing.pool.Pool

_GRAPH_SIZE = 2048  # dask orders a whole graph before it starts, and holds all of its tasks


@dataclass(frozen=True)
class Local:
    """A scheduler that runs tasks on this machine, through one of dask's `get` functions."""

    get: Callable[..., tuple[Result, ...]]  # a dask scheduler
    workers: int
    in_this_process: bool = False

    def run(self, tasks: Iterator[tuple[Key, Task]], consume: Consumer) -> None:
        """Run the tasks, and `consume` each result in the calling thread as soon as it is ready."""

        def take(key: Key, result: Result, *_: tuple[()]) -> None:
            if result:
                consume(key[1], dict(result))
                result.clear()  # dask keeps every result until its graph is done

        after_each_task = (None, None, None, take, None)
        callbacks = [*dask.callbacks.Callback.active, after_each_task]
        while graph := {key: (task,) for key, task in itertools.islice(tasks, _GRAPH_SIZE)}:
            # Left to itself, the process scheduler would hand six tasks to each process.
            results = self.get(graph, list(graph), callbacks=callbacks, chunksize=1)
            for key, result in zip(graph, results, strict=True):  # if `get` makes no callbacks
                take(key, result)


IN_CALLER = Local(dask.local.get_sync, workers=1, in_this_process=True)  # one task after another


def on_threads(count: int) -> Local:
    """Return a scheduler that runs `count` tasks at a time, each on a new thread."""
    return Local(partial(dask.local.get_async, start_thread, count), count, in_this_process=True)


def on_pool(pool: Pool) -> Local:
    """Return a scheduler that runs tasks on the user's pool of threads or processes.

    Plain pickle cannot take a model's functions to another process, so cloudpickle does.
    """
    if isinstance(pool, multiprocessing.pool.Pool):
        executor = dask.local.MultiprocessingPoolExecutor(pool)
    else:
        executor = pool
    size = size_of(executor)
    pickling = {} if has_threads(pool) else {"dumps": cloudpickle.dumps, "loads": pickle.loads}
    return Local(partial(dask.local.get_async, executor.submit, size, **pickling), size)


def has_threads(pool: Pool) -> bool:
    return isinstance(pool, ThreadPoolExecutor | multiprocessing.pool.ThreadPool)
