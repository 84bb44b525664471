"""A function's code as numba first reads it, in blocks, and where the arms of each `if` meet.

A *block* is a list of statements that ends with a jump, a branch or a return, and its *label* is
the number by which others jump to it. The *arms* of an `if` are its two branches.
"""

import dis
import inspect
from collections.abc import Callable, Set
from contextlib import suppress
from typing import NamedTuple

from ..jit.numba_internals import blocks_of, ir
from ..source.snapshot import assigns_outside

EXIT = -1  # the label of the block that follows every `return`


class Blocks(NamedTuple):
    """A function's statements, in blocks that each end with a jump, a branch or a return."""

    blocks: dict[int, ir.Block]
    meeting: dict[int, int]  # for each block, the first that all paths from it pass through
    returning: Set[int]  # the blocks from which a `return` can be reached

    @staticmethod
    def of(fn: Callable) -> "Blocks | None":
        """Return the blocks of a function, or None if they cannot be followed.

        That is so if it has a `try`, assigns to a global or a nonlocal, is a generator, or is
        refused by numba.
        """
        names = [op.opname for op in dis.get_instructions(fn)]
        # A `with` has a handler for exceptions too, which does not count.
        has_try = names.count("PUSH_EXC_INFO") > names.count("WITH_EXCEPT_START")
        if not (has_try or assigns_outside(fn.__code__) or inspect.isgeneratorfunction(fn)):
            with suppress(Exception):  # numba raises many kinds
                blocks = blocks_of(fn)
                ahead = _post_dominators(blocks)
                meeting = {  # the nearest of them is the one with the most still ahead of it
                    label: max(ahead.get(label, {EXIT}) - {label}, key=lambda x: len(ahead[x]))
                    for label in blocks
                }
                return Blocks(blocks, meeting, ahead.keys())
        return None


def _post_dominators(blocks: dict[int, ir.Block]) -> dict[int, frozenset[int]]:
    """Map each block's label to those of all the blocks that every path from it passes through.

    Paths that raise do not count, and a block from which they all do is left out.
    """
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
    return ahead
