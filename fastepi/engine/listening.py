"""Let a kernel whose one step may take long hear Ctrl-C, by calling Python now and then."""

import ctypes
from collections.abc import Iterator
from contextlib import contextmanager

from llvmlite import ir

from .._types import Floats
from ..compiler.codegen.staging import FLOAT, STAGE, Value, builder, when
from .lanes import CHECKPOINT

# The first of the kernel's constants: the work that is left until the next call, the function to
# call, and whether to go on.
_WORK, _FUNCTION, GO_ON, HEADER = range(4)
_BETWEEN_CALLS = 2.0**19  # about a hundredth of a second
_CALLBACK = ctypes.CFUNCTYPE(ctypes.c_double)


def is_wanted(constants: Value, work: int) -> Value:
    """Count so much more work, and say whether the kernel is to go on."""
    if STAGE.get().usage.is_thread:  # which cannot ask, and so is told
        return constants.at(GO_ON).anew() > 0
    constants[_WORK] -= work
    with when(constants[_WORK] < 0):
        function = constants[_FUNCTION].as_pointer(ir.FunctionType(FLOAT, []))
        constants[_WORK], constants[GO_ON] = (
            _BETWEEN_CALLS,
            Value(builder().call(function.raw, [])),
        )
    return constants[GO_ON] > 0


@contextmanager
def listening(constants: Floats) -> Iterator[None]:
    """Answer the kernels that run within the block, and afterwards raise what has stopped them."""
    raised: list[BaseException] = []

    def answers() -> Iterator[float]:
        """Yield 1 until something is raised. A function could be interrupted before its `try`."""
        try:
            while True:
                yield 1.0
                CHECKPOINT.get()(0)
        except BaseException as error:
            raised.append(error)
        while not isinstance(raised[0], GeneratorExit):
            yield 0.0

    next(replies := answers())
    callback = _CALLBACK(replies.__next__)
    constants[:HEADER] = _BETWEEN_CALLS, ctypes.cast(callback, ctypes.c_void_p).value, 1
    try:
        yield
    finally:
        if raised:
            raise raised[0]
