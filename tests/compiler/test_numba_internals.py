"""When numba is upgraded, this names what it has changed of the things that fastepi relies on."""

import functools
import re

import numba
import numpy as np
from numba import types

from fastepi.compiler.jit import numba_internals as internals
from fastepi.compiler.jit.replacements import Integers, compiler
from fastepi.compiler.source.declaration import Declaration
from fastepi.kernels.options import jit

FLOAT = (types.float64,)


def llvm_of(fn, args=FLOAT):
    function = jit(fn)
    function.compile(args)
    return internals.code_of(function, args)


def missing_attributes():
    dispatcher = numba.njit("float64(float64)")(lambda x: x)
    owners = {
        "compile result": dispatcher.overloads[FLOAT],
        "dispatcher": dispatcher,
        "vectorised function": numba.vectorize(["float64(float64)"])(lambda x: x),
        "typing context": dispatcher.typingctx,
        "target context": dispatcher.targetctx,
    }
    return [
        f"{path} of a {owner}"
        for owner, paths in internals.NEEDED.items()
        for path in paths
        if functools.reduce(lambda x, name: getattr(x, name, None), path.split("."), owners[owner])
        is None
    ]


def the_calling_convention():
    code = llvm_of(lambda x, pair: x + pair[1], (types.float64, types.UniTuple(types.float64, 2)))
    line = next(x for x in str(code.module.get_function(code.entry)).splitlines() if "define" in x)
    head, arguments = line.split(code.entry)
    kinds = re.findall(r"[( ](ptr|double)\b", arguments)
    return "i32" in head and kinds == ["ptr", "ptr", "double", "double", "double"]


def the_names_of_the_random_helpers():
    code = llvm_of(lambda x: np.random.random())
    return code.uses(*internals.RANDOM_HELPERS)


def the_memory_of_a_thread():
    code = llvm_of(lambda x: internals.memory_of_the_thread()[0])
    return code.uses(internals.THREAD_HELPER) and not code.uses(*internals.RANDOM_HELPERS)


def the_names_of_the_interpreters_helpers():
    code = llvm_of(lambda x: print(x))
    return code.uses(*internals.INTERPRETER_HELPERS)


def how_a_signature_is_kept():
    held, free = numba.njit("int64(float64)")(lambda x: x), numba.njit(lambda x: x)
    free(1.0)
    found = Declaration(held).signatures, Declaration(free).signatures
    return found == ((types.int64(*FLOAT),), ())


def how_calls_are_typed():
    square = numba.njit(pipeline_class=compiler(Integers.PYTHON))(lambda n: float(n * n))
    return square(10**10) == 1e20


BEHAVIOURS = (
    the_calling_convention,
    the_names_of_the_random_helpers,
    the_memory_of_a_thread,
    the_names_of_the_interpreters_helpers,
    how_a_signature_is_kept,
    how_calls_are_typed,
)


def test_numba_has_changed_nothing_that_fastepi_needs():
    changed = missing_attributes() or [
        holds.__name__.replace("_", " ") for holds in BEHAVIOURS if not holds()
    ]
    assert not changed, f"numba {numba.__version__} has changed: {'; '.join(changed)}"
