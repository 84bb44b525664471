"""Whether a result of a leaf, whose code cannot be read, depends on one of its operands."""

import functools
import re

from ..codegen import cache, native
from ..codegen.staging import FLOAT, Value
from .leaf import Leaf


@functools.lru_cache(maxsize=256)
def depends(leaf: Leaf, result: int, operand: int) -> bool:
    """Keep only that result, let LLVM drop all that it does not need, and see what is left."""

    def write(kept: Value, others: Value, suspect: Value) -> None:
        operands = (suspect if k == operand else others[k] for k in range(leaf.packed or 0))
        kept[0] = leaf(*operands)[result]

    with cache.COMPILING:
        module, _ = native.optimised(write, [FLOAT.as_pointer(), FLOAT.as_pointer(), FLOAT])
        function = module.get_function(native.ENTRY)
        *_, suspect = function.arguments
        use = re.compile(rf"%{re.escape(suspect.name)}(?![\w.])")
        return any(use.search(str(block)) for block in function.blocks)
