"""From staged LLVM code to a function that Python can call, with the GIL released."""

import ctypes
import functools
import re
import threading
from collections.abc import Callable, Hashable, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor, wait
from contextlib import contextmanager
from typing import TypeVar

import llvmlite.binding as llvm
import numba
from llvmlite import ir

from . import cache
from .cpu import machine
from .staging import INT, STAGE, Stage, builder, local, writing

Returned = TypeVar("Returned")

ENTRY = "fastepi_kernel"
_FLUSH_SUBNORMALS = 0x8040  # the bits of x86's MXCSR that turn them to 0, coming in and going out
# Of LLVM's own functions, these become calls into libm. The others become instructions.
_LIBM = re.compile(r"llvm\.(a?(sin|cos|tan)h?|atan2|sincos|(exp|log)(2|10)?|pow|ldexp|frexp)\.")
HEARD_WITHIN = 0.1  # seconds; on Windows only a wait that ends lets Ctrl-C through


def optimise(
    module: llvm.ModuleRef, target: llvm.TargetMachine, unrolled_loops_too: bool = False
) -> None:
    """Have LLVM inline, simplify and vectorise a module.

    Vectors made from unrolled code could mix one lane's operations, so a kernel has none.
    """
    module.verify()
    tuning = llvm.create_pipeline_tuning_options(speed_level=3)
    tuning.loop_vectorization = True
    tuning.slp_vectorization = unrolled_loops_too
    run_passes(module, llvm.create_pass_builder(target, tuning))


def run_passes(module: llvm.ModuleRef, passes: llvm.PassBuilder) -> None:
    """Run LLVM's usual passes on a module, and free what they leave."""
    manager = passes.getModulePassManager()
    interruptibly(lambda: manager.run(module, passes))
    # llvmlite's own `close` frees nothing, and each manager would keep 100 kB.
    llvm.newpassmanagers.NewPassManager._dispose(manager)
    manager.detach()


def interruptibly(work: Callable[[], Returned]) -> Returned:
    """Return the result of `work`, and hear Ctrl-C meanwhile, as Python cannot from inside LLVM."""
    if threading.current_thread() is not threading.main_thread():
        return work()
    pool = ThreadPoolExecutor(1)
    try:
        future = pool.submit(work)
    except RuntimeError:  # Python is shutting down
        return work()
    pool.shutdown(wait=False)
    while not wait([future], HEARD_WITHIN).done:
        pass
    return future.result()


def hide(module: llvm.ModuleRef, entry: str) -> None:
    """Make all that `module` defines private, except `entry`."""
    for value in (*module.functions, *module.global_variables):
        if not value.is_declaration and value.name != entry:
            value.linkage = "internal"


def outside_calls(module: llvm.ModuleRef) -> list[str]:
    """Return the functions that a module calls and lacks, named as "sin" for "llvm.sin.f64"."""
    names = (f.name for f in module.functions if f.is_declaration)
    calls = (name for name in names if not name.startswith("llvm.") or _LIBM.match(name))
    return sorted({x.removeprefix("llvm.").removeprefix("numba_").partition(".")[0] for x in calls})


def optimised(
    write: Callable[..., None], kinds: Sequence[ir.Type], gpu: llvm.TargetMachine | None = None
) -> tuple[llvm.ModuleRef, Stage]:
    """Return the module of what `write` stages for arguments of `kinds`, and what that needs."""
    target, draft = gpu or machine(), ir.Module()
    draft.triple, draft.data_layout = target.triple, str(target.target_data)
    function = ir.Function(draft, ir.FunctionType(ir.VoidType(), kinds), ENTRY)
    function.calling_convention = "ptx_kernel" if gpu else ""
    with writing(function) as arguments, _subnormals_flushed(target.triple):
        write(*arguments)
        stage = STAGE.get()
    module = llvm.parse_assembly(str(draft))
    for leaf in stage.linked.values():
        linked = llvm.parse_bitcode(leaf.code)
        linked.triple, linked.data_layout = module.triple, module.data_layout
        module.link_in(linked)
    hide(module, ENTRY)
    optimise(module, target)
    return module, stage


def load(
    subject: Hashable, write: Callable[..., None], kinds: Sequence[ir.Type]
) -> tuple[Callable[..., None], int, bool]:
    """Return the callable for `subject`, its bytes of workspace, and whether it `may_loop`."""
    entry = cache.fetch(subject, lambda: _machine_code(*optimised(write, kinds)))
    if entry.facts["needs_numba"]:
        _load_numba_runtime()
    engine = llvm.create_mcjit_compiler(llvm.parse_assembly(""), machine())
    engine.add_object_file(llvm.ObjectFileRef.from_data(entry.code))
    engine.finalize_object()
    args = [ctypes.c_int64 if kind == INT else ctypes.c_void_p for kind in kinds]
    function = ctypes.CFUNCTYPE(None, *args)(engine.get_function_address(ENTRY))
    vars(function)["engine"] = engine  # which owns the machine code, and frees it when it goes
    return function, entry.facts["workspace"], entry.facts["may_loop"]


def _machine_code(module: llvm.ModuleRef, stage: Stage) -> cache.Entry:
    """Return the cache's entry for an optimised module."""
    outside = [v.name for v in (*module.functions, *module.global_variables) if v.is_declaration]
    facts: dict[str, int] = {
        "workspace": stage.usage.workspace,
        "may_loop": stage.usage.may_loop,
        "needs_numba": any(not name.startswith("llvm.") for name in outside),
    }
    portable = all(leaf.portable for leaf in stage.linked.values())
    return cache.Entry(interruptibly(lambda: machine().emit_object(module)), facts, portable)


@functools.cache
def _load_numba_runtime() -> None:
    """Make numba register its C helpers with LLVM, as it does when it first compiles something."""
    numba.njit("float64(float64)")(lambda x: x)


@contextmanager
def _subnormals_flushed(triple: str) -> Iterator[None]:
    """Stage code in which numbers below 2.2e-308 count as 0.

    On x86-64 a dying state would stick at such a value, which costs up to twice the time.
    """
    if not triple.startswith("x86_64"):
        yield
        return
    code = builder()
    word = ir.IntType(32)
    signature = ir.FunctionType(ir.VoidType(), [word.as_pointer()])
    read_mode = ir.Function(code.module, signature, "llvm.x86.sse.stmxcsr")
    write_mode = ir.Function(code.module, signature, "llvm.x86.sse.ldmxcsr")
    found = local(word).raw
    flushing = local(word).raw
    code.call(read_mode, [found])
    code.store(code.or_(code.load(found), word(_FLUSH_SUBNORMALS)), flushing)
    code.call(write_mode, [flushing])
    yield
    code.call(write_mode, [found])
