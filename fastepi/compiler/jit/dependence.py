"""Whether a result of a leaf depends on one of its operands.

A *leaf* is a function that numba compiles as a whole, so the graph does not show what it reads.
"""

import functools
import re

from ..codegen import cache, native
from ..codegen.staging import FLOAT, Value
from .leaf import Leaf


@functools.lru_cache(maxsize=256)
def depends(leaf: Leaf, result: int, operand: int) -> bool:
    """Say whether the leaf's result with the index `result` may depend on the one `operand`.

    That is an index too, among the `leaf.packed` floats that it takes. A function is compiled that
    keeps only that result. LLVM drops all that it does not need, and the answer is whether what is
    left still uses the operand.
    """

    def write(kept: Value, others: Value, suspect: Value) -> None:
        """Write the code that stores the result in `kept[0]`.

        The operand in question is `suspect`, and the rest are read from the array `others`.
        """
        operands = (suspect if k == operand else others[k] for k in range(leaf.packed or 0))
        kept[0] = leaf(*operands)[result]

    with cache.COMPILING:
        module, _ = native.optimised(write, [FLOAT.as_pointer(), FLOAT.as_pointer(), FLOAT])
        function = module.get_function(native.ENTRY)
        *_, suspect = function.arguments
        use = re.compile(rf"%{re.escape(suspect.name)}(?![\w.])")
        return any(use.search(str(block)) for block in function.blocks)
