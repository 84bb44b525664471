"""From staged LLVM code to PTX, the assembly that NVIDIA's driver finishes for its own GPU."""

from collections.abc import Callable, Hashable, Sequence

import llvmlite.binding as llvm
from llvmlite import ir

from . import cache, native
from .staging import INT, Value, builder, declared

_OLDEST = "sm_70"  # the V100 of 2017; PTX runs on every later GPU too
_MOST_STACK = 2**19  # bytes that CUDA lets one thread have for itself


def code(subject: Hashable, write: Callable[..., None], kinds: Sequence[ir.Type]) -> bytes:
    """Return the PTX of what `write` stages for arguments of `kinds`, cached under `subject`.

    Code that a GPU could not run is refused here, since LLVM would end the process over it.
    """

    def build() -> cache.Entry:
        llvm.initialize_all_targets()
        llvm.initialize_all_asmprinters()
        gpu = llvm.Target.from_triple("nvptx64-nvidia-cuda").create_target_machine(_OLDEST, opt=3)
        module, stage = native.optimised(write, kinds, gpu)
        needs = native.outside_calls(module)
        if stage.usage.stack > _MOST_STACK:
            needs.append(f"{stage.usage.stack // 1024} KiB for each cell (the limit is 512)")
        if not all(leaf.portable for leaf in stage.linked.values()):
            needs.append("a table of over 1 MB")
        if needs:
            raise ValueError(
                f"device is 'cuda', but the model needs {', '.join(needs)}, which a GPU's thread "
                "does not have; leave device out"
            )
        return cache.Entry(native.interruptibly(lambda: gpu.emit_assembly(module)).encode(), {})

    return cache.fetch(subject, build).code


def thread_number() -> Value:
    """Stage the number of the running thread, counted over the whole launch."""
    block, threads_in_a_block, thread = (
        builder().call(declared(f"llvm.nvvm.read.ptx.sreg.{name}.x", ir.IntType(32), []), [])
        for name in ("ctaid", "ntid", "tid")
    )
    first = builder().mul(builder().zext(block, INT), builder().zext(threads_in_a_block, INT))
    return Value(first) + Value(builder().zext(thread, INT))
