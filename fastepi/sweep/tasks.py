"""A task: the computation of one chunk, wherever it runs, and the way to stop it early."""

import threading
from collections.abc import Callable
from concurrent.futures import Future
from contextvars import ContextVar, copy_context
from functools import cache
from typing import NamedTuple, TypeAlias, TypeVar

import numpy as np

from ..batch.plan import Plan
from ..engine.lanes import CHECKPOINT
from ..results import Result
from .blas import one_blas_thread
from .internals import is_exiting
from .job import Compute

Returned = TypeVar("Returned")
Task: TypeAlias = Callable[[], Result]
Places: TypeAlias = dict[str, np.ndarray]
Key: TypeAlias = tuple[str, int]  # the name of a sweep, and the number of a chunk
Consumer: TypeAlias = Callable[[int, Result], None]  # takes a chunk's number and its result

_abandoned: set[str] = set()


class InProcess(NamedTuple):
    """What a chunk is given when it runs in the caller's process."""

    places: Places | None = None  # in the whole result, for it to write its variables into
    report: Callable[[int], None] | None = None  # takes the cell-steps that it has just done
    threads: int = 1  # more, if there are fewer chunks than cores


_ELSEWHERE = InProcess()
_IN_PROCESS = ContextVar("in_process", default=_ELSEWHERE)


def abandon(sweep: str) -> None:
    """Stop this process's tasks of a sweep at their next checkpoint."""
    _abandoned.add(sweep)


def run_chunk(
    sweep: str | None, compute: Compute, plan: Plan, local: InProcess = _ELSEWHERE
) -> Result:
    """Compute one chunk.

    It stops early if its `sweep` is abandoned. A lazy chunk has no sweep, and dask does not say
    when a computation is interrupted, so that one stops when Python is exiting.
    """

    def checkpoint(cell_steps: int) -> None:
        if sweep in _abandoned or (sweep is None and is_exiting()):
            raise InterruptedError("the sweep was abandoned")
        if local.report:
            local.report(cell_steps)

    _keep_freed_memory()
    tokens = CHECKPOINT.set(checkpoint), _IN_PROCESS.set(local)
    try:
        # A cell's NaN is a result, and nothing to warn of.
        with one_blas_thread(), np.errstate(all="ignore"):
            return compute(plan)
    finally:
        CHECKPOINT.reset(tokens[0])
        _IN_PROCESS.reset(tokens[1])


def shared_out(compute: Callable[[int, int], Returned]) -> list[Returned]:
    """Return `compute(k, n)` for each of the n threads that the running chunk may use."""
    if (count := _IN_PROCESS.get().threads) == 1:
        return [compute(0, 1)]
    futures = [start_thread(compute, k, count) for k in range(count)]
    return [future.result() for future in futures]


def room_for(name: str, shape: tuple[int, ...]) -> np.ndarray:
    """Return an array of floats for the running chunk to write a variable into.

    It is the chunk's place in the whole result if that is at hand and contiguous, and else new.
    """
    place = (_IN_PROCESS.get().places or {}).get(name)
    return place.reshape(shape) if place is not None and place.flags.carray else np.empty(shape)


@cache
def _keep_freed_memory() -> None:
    """Make glibc keep the memory that a task frees, for the next one.

    It would hand that back to the system, and faulting it in again can take a tenth of a task's
    time. Once it has seen an array this large freed, it keeps up to twice as much.
    """
    np.empty(31 * 2**20, dtype=np.uint8)


def start_thread(function: Callable[..., Returned], *arguments: object) -> Future[Returned]:
    """Call a function on a new thread, and return its future, as an executor's `submit` does.

    A pool would be cheaper by 0.1 ms, but its threads do not survive a fork, and it refuses work
    once the main thread has ended.
    """
    future: Future[Returned] = Future()

    def work() -> None:
        try:
            future.set_result(function(*arguments))
        except BaseException as error:
            future.set_exception(error)

    threading.Thread(target=copy_context().run, args=(work,)).start()
    return future
