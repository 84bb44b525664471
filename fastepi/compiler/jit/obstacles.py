"""Words for what keeps a function that numba has compiled from becoming vector code.

Vector code computes several runs side by side. Without it they go one at a time, which is slower.
"""

import graphlib
import re

import llvmlite.binding as llvm

from ..codegen.native import outside_calls, run_passes

LOOP = "has a loop that is long or of unknown length"


def obstacle_in(module: llvm.ModuleRef, entry: str) -> str | None:
    """Return why the function named `entry` cannot become vector code, or None if it can.

    The words complete a sentence that starts "the model ...". The module is optimised in place.
    """
    _simplify(module)
    calls = outside_calls(module)
    if any("_random_state" in name for name in calls):
        return "draws random numbers"
    if any(name.startswith("NRT_") for name in calls):  # numba's runtime, which allocates memory
        return "makes an array or a list, or raises an exception that holds a variable"
    if calls:
        return f"calls {', '.join(calls)}"
    # A helper that is left as a function of its own is one that calls itself.
    own = [f for f in module.functions if not f.is_declaration]
    if len(own) > 1 or _has_loop(module.get_function(entry)):
        return LOOP
    return None


def _simplify(module: llvm.ModuleRef) -> None:
    """Inline, unroll, and drop the code that cannot be reached."""
    machine = llvm.Target.from_triple(llvm.get_process_triple()).create_target_machine()
    passes = llvm.create_pass_builder(machine, llvm.create_pipeline_tuning_options(speed_level=3))
    run_passes(module, passes)


def _has_loop(function: llvm.ValueRef) -> bool:
    """Say whether the blocks of a function lead back to each other."""
    exits = {  # for each block, those that it can jump to
        block.name: re.findall(r'label %"?([^\s,"]+)', str(block)) for block in function.blocks
    }
    try:
        graphlib.TopologicalSorter(exits).prepare()
    except graphlib.CycleError:
        return True
    return False
