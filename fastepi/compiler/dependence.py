"""Whether some results of a function whose code cannot be read depend on one of its arguments."""

import functools
import re

from . import cache, native
from .routine import Routine
from .staging import FLOAT, Value


@functools.lru_cache(maxsize=256)
def depends(routine: Routine, results: tuple[int, ...], argument: str) -> bool:
    """Keep only those results, let LLVM drop all that they do not need, and see what is left."""

    def write(kept: Value, others: Value, suspect: Value) -> None:
        values = {name: others[k] for k, name in enumerate(routine.names)} | {argument: suspect}
        returned = routine(values)
        for k in results:
            kept[k] = returned[k]

    if argument not in routine.names:
        return False
    with cache.COMPILING:
        module, _ = native.optimised(write, [FLOAT.as_pointer(), FLOAT.as_pointer(), FLOAT])
        function = module.get_function(native.ENTRY)
        *_, suspect = function.arguments
        use = re.compile(rf"%{re.escape(suspect.name)}(?![\w.])")
        return any(use.search(str(block)) for block in function.blocks)
