"""What the CPU can do, as found from the assembly that LLVM writes for a small test function.

To tell that from the CPU's name would need a list of all CPUs.
"""

import functools
import re
from typing import NamedTuple

import llvmlite.binding as llvm

from . import cache

_FUSED = """
declare VECTOR @llvm.fma.v8f64(VECTOR, VECTOR, VECTOR)
define void @probe(ptr %p) {
  %x = load VECTOR, ptr %p
  %y = call VECTOR @llvm.fma.v8f64(VECTOR %x, VECTOR %x, VECTOR %x)
  store VECTOR %y, ptr %p
  ret void
}
""".replace("VECTOR", "<8 x double>")


class Registers(NamedTuple):
    floats: int  # in all the vector registers together
    has_fma: bool  # whether a multiplication and an addition can be one instruction


def machine() -> llvm.TargetMachine:
    """Return LLVM's description of the CPU to compile for."""
    llvm.initialize_native_target()
    llvm.initialize_native_asmprinter()
    name, features = cache.cpu()
    target = llvm.Target.from_triple(llvm.get_process_triple())
    return target.create_target_machine(name, features, opt=3, codemodel="jitdefault", jit=True)


@functools.cache
def registers() -> Registers:
    """Return how many floats the CPU's vector registers hold, and if it has a fused a*b + c."""
    with cache.COMPILING:
        code = machine().emit_assembly(llvm.parse_assembly(_FUSED))
    has_fma = bool(re.search(r"fmadd|fmla", code))
    # Each size is registers times floats in each. x86 calls them zmm (AVX-512), ymm (AVX) or xmm
    # (SSE). Any other CPU is taken to have 32 of 2 floats, as ARM has.
    if "zmm" in code:
        return Registers(32 * 8, has_fma)
    return Registers(16 * 4 if "ymm" in code else 16 * 2 if "xmm" in code else 32 * 2, has_fma)
