"""A task: the computation of one chunk, wherever it runs, and the way to stop it early."""

from collections.abc import Callable
from contextvars import ContextVar
from functools import cache
from typing import TypeAlias

import numpy as np

from ..batch.plan import Plan
from ..engine.lanes import CHECKPOINT
from ..results import Result
from .internals import is_exiting
from .job import Compute

Task: TypeAlias = Callable[[], Result]
Places: TypeAlias = dict[str, np.ndarray]
Key: TypeAlias = tuple[str, int]  # the name of a sweep, and the number of a chunk
Consumer: TypeAlias = Callable[[int, Result], None]  # takes a chunk's number and its result

_abandoned: set[str] = set()
_PLACES: ContextVar[Places | None] = ContextVar("places", default=None)


def abandon(sweep: str) -> None:
    """Stop this process's tasks of a sweep at their next checkpoint."""
    _abandoned.add(sweep)


def run_chunk(
    sweep: str | None, compute: Compute, plan: Plan, places: Places | None = None
) -> Result:
    """Compute one chunk, which may write its variables straight into their `places` in the result.

    It stops early if its `sweep` is abandoned. A lazy chunk has no sweep, and dask does not say
    when a computation is interrupted, so that one stops when Python is exiting.
    """

    def checkpoint() -> None:
        if sweep in _abandoned or (sweep is None and is_exiting()):
            raise InterruptedError("the sweep was abandoned")

    _keep_freed_memory()
    tokens = CHECKPOINT.set(checkpoint), _PLACES.set(places)
    try:
        with np.errstate(all="ignore"):  # a cell's NaN is a result, and nothing to warn of
            return compute(plan)
    finally:
        CHECKPOINT.reset(tokens[0])
        _PLACES.reset(tokens[1])


def room_for(name: str, shape: tuple[int, ...]) -> np.ndarray:
    """Return an array of floats for the running chunk to write a variable into.

    It is the chunk's place in the whole result if that is at hand and contiguous, and else new.
    """
    place = (_PLACES.get() or {}).get(name)
    return place.reshape(shape) if place is not None and place.flags.carray else np.empty(shape)


@cache
def _keep_freed_memory() -> None:
    """Make glibc keep the memory that a task frees, for the next one.

    It would hand that back to the system, and faulting it in again can take a tenth of a task's
    time. Once it has seen an array this large freed, it keeps up to twice as much.
    """
    np.empty(31 * 2**20, dtype=np.uint8)
