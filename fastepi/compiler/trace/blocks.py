"""A function's code as numba first reads it, in blocks, and where the arms of each `if` meet."""

import dis
import inspect
from collections.abc import Callable
from typing import NamedTuple

from ..jit.numba_internals import blocks_of, ir
from ..source.snapshot import assigns_outside
from .library import Unreadable

EXIT = -1  # the label of the block that follows every `return`


class Blocks(NamedTuple):
    blocks: dict[int, ir.Block]
    meeting: dict[int, int]  # for each block, the first that all paths from it pass through

    @staticmethod
    def of(fn: Callable) -> "Blocks":
        names = [op.opname for op in dis.get_instructions(fn)]
        has_try = names.count("PUSH_EXC_INFO") > names.count("WITH_EXCEPT_START")
        if has_try or assigns_outside(fn.__code__) or inspect.isgeneratorfunction(fn):
            raise Unreadable
        blocks = blocks_of(fn)
        return Blocks(blocks, _immediate_post_dominators(blocks))


def _immediate_post_dominators(blocks: dict[int, ir.Block]) -> dict[int, int]:
    """Paths that end in a `raise` do not count."""
    following = {
        label: [EXIT] if isinstance(block.terminator, ir.Return) else block.terminator.get_targets()
        for label, block in blocks.items()
    }
    ahead = {EXIT: frozenset([EXIT])}
    before: dict[int, frozenset[int]] = {}
    while before != ahead:
        before = dict(ahead)
        for label in sorted(blocks, reverse=True):
            if paths := [ahead[x] for x in following[label] if x in ahead]:
                ahead[label] = frozenset.intersection(*paths) | {label}
    return {
        label: max(ahead.get(label, {EXIT}) - {label}, key=lambda x: len(ahead[x]))
        for label in blocks
    }
