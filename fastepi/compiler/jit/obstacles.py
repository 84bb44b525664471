"""Words for what keeps a function that numba has compiled from becoming vector code.

Vector code computes several runs side by side. Without it they go one at a time, which is slower.
"""

import graphlib
import re

import llvmlite.binding as llvm

from ..codegen.native import run_passes

# Of LLVM's own functions, these become calls into libm. The others become instructions.
_LIBM = re.compile(r"llvm\.(a?(sin|cos|tan)h?|atan2|sincos|(exp|log)(2|10)?|pow|ldexp|frexp)\.")


def obstacle_in(module: llvm.ModuleRef, entry: str) -> str | None:
    """Return why the function named `entry` cannot become vector code, or None if it can.

    The words complete a sentence that starts "the model ...". The module is optimised in place.
    """
    _simplify(module)
    calls = [f.name for f in module.functions if f.is_declaration and _is_call(f.name)]
    if any("_random_state" in name for name in calls):
        return "draws random numbers"
    if any(name.startswith("NRT_") for name in calls):  # numba's runtime, which allocates memory
        return "makes an array or a list, or raises an exception that holds a variable"
    if calls:
        return f"calls {', '.join(sorted(set(map(_plain_name, calls))))}"
    # A helper that is left as a function of its own is one that calls itself.
    own = [f for f in module.functions if not f.is_declaration]
    if len(own) > 1 or _has_loop(module.get_function(entry)):
        return "has a loop that is long or of unknown length"
    return None


def _simplify(module: llvm.ModuleRef) -> None:
    """Inline, unroll, and drop the code that cannot be reached."""
    machine = llvm.Target.from_triple(llvm.get_process_triple()).create_target_machine()
    passes = llvm.create_pass_builder(machine, llvm.create_pipeline_tuning_options(speed_level=3))
    run_passes(module, passes)


def _is_call(name: str) -> bool:
    """Say whether a function that the module only declares stays a call in machine code."""
    return not name.startswith("llvm.") or bool(_LIBM.match(name))


def _plain_name(name: str) -> str:
    """Return a function's name as a user knows it, such as "sin" for "llvm.sin.f64"."""
    return name.removeprefix("llvm.").removeprefix("numba_").partition(".")[0]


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
