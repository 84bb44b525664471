"""Run a kernel on an NVIDIA GPU. CuPy holds the memory, and launches the threads.

Each run copies its arrays to the GPU and back, so all that is outside the engine sees NumPy's.
"""

import math
import threading
import time
from collections.abc import Sequence
from types import ModuleType

import numpy as np

from .._types import Floats, Ints
from ..compiler.codegen import cache, native, ptx
from .driver import MachineCode
from .kernel import ARGUMENT_TYPES, BLOCK, Arguments, Kernel, Segment
from .lanes import CHECKPOINT, NOTHING, Lanes, Work, address
from .listening import GO_ON
from .threads import write_thread

_TOGETHER = 128  # threads in one of CUDA's blocks; so many fit even if each takes all its registers
_BETWEEN_LOOKS = 1e-4  # seconds, at whether a launch has ended
_IN_USE = threading.Lock()  # one run at a time fills a GPU, and so only one takes its memory


def cuda() -> ModuleType:
    """Return CuPy's module `cuda`, or raise if there is no CuPy or no GPU."""
    try:
        import cupy
    except ImportError as error:
        raise ImportError(
            "device is 'cuda', but CuPy cannot be imported; install fastepi with its extra "
            "[cuda], or leave device out"
        ) from error
    if not cupy.cuda.is_available():
        raise RuntimeError(
            "device is 'cuda', but CuPy finds no GPU; check that nvidia-smi shows one, or leave "
            "device out"
        )
    return cupy.cuda


def ptx_of(kernel: Kernel) -> bytes:
    """Return a kernel's PTX. That needs neither CuPy nor a GPU."""
    return ptx.code(
        kernel, lambda *values: write_thread(kernel, ptx.thread_number(), *values), ARGUMENT_TYPES
    )


@cache.once
def _loaded(kernel_and_device: tuple[Kernel, int]) -> MachineCode:
    """Return the code of a kernel on the current device, which has that number."""
    module = cuda().Module()
    module.load(ptx_of(kernel_and_device[0]))
    return MachineCode(module.get_function(native.ENTRY), workspace=0, may_loop=False)


class GpuLanes(Lanes):
    """Lanes that are the threads of a GPU."""

    def _prepare(self) -> None:
        self._cuda = cuda()
        self._code = _loaded((self.kernel, self._cuda.Device().id))

    def _room(self) -> tuple[int, int]:
        floats = len(self.kernel.rings) * self._depth * (len(self.group) + BLOCK)
        return self._allocated(8 * floats), 0

    def _allocated(self, size: int) -> int:
        """Return the address of so many bytes of the GPU's, which last while they are `_held`."""
        self._held.append(memory := self._cuda.alloc(max(size, 8)))
        return memory.ptr

    def _address(self, array: np.ndarray) -> int:
        copy, runtime = self._allocated(array.nbytes), self._cuda.runtime
        runtime.memcpy(copy, address(array), array.nbytes, runtime.memcpyHostToDevice)
        return copy

    def _fetched(self, copy: int, array: np.ndarray) -> np.ndarray:
        """Fill a contiguous array from that address on the GPU, and return it."""
        runtime = self._cuda.runtime
        runtime.memcpy(address(array), copy, array.nbytes, runtime.memcpyDeviceToHost)
        return array

    def _record_at(self, record: Sequence[Floats]) -> Ints:
        self._rows = [(self._allocated(8 * row.size), row.shape[1]) for row in record]
        return np.array(self._rows, np.int64)

    def _run(self, work: Work, stops: Ints = NOTHING, record: Sequence[Floats] = ()) -> None:
        """Do as on the CPU, and then fetch the state, and what was recorded of these cells."""
        with _IN_USE:
            try:
                self._drive(arguments := self._arguments(work, stops, record), work)
                self._fetched(arguments.state, self.state)
                self._fetched(arguments.saw_failure, self._saw_failure)
                places = work.places(stops)
                for (copy, _), row in zip(self._rows, record, strict=True):
                    if len(places) == len(row) and row.flags.carray:
                        self._fetched(copy, row)
                    elif row.flags.writeable:
                        row[places] = self._fetched(copy, np.empty(row.shape))[places]
            finally:
                self._held.clear()

    def _launch(self, arguments: Arguments[int], segments: Ints) -> None:
        """Start a thread for each cell of the segments, and wait while listening for Ctrl-C."""
        twice, fields = np.array([segments, segments]), Segment(*segments.T)
        arguments = arguments._replace(segments=self._address(twice))
        stream = self._cuda.Stream.null
        blocks = math.ceil((fields.last[-1] - fields.first[0]) / _TOGETHER)
        try:
            self._code.run((blocks,), (_TOGETHER,), tuple(map(np.int64, arguments)), stream=stream)
            while not stream.done:
                CHECKPOINT.get()(0)
                time.sleep(_BETWEEN_LOOKS)
        except BaseException:
            if self.kernel.listens:
                self._tell_it_to_stop(arguments.constants + 8 * GO_ON)
            raise
        segments[:] = self._fetched(arguments.segments, twice)[1]

    def _tell_it_to_stop(self, flag: int) -> None:
        """Write 0 to the solver's flag, by a stream that does not wait for the running kernel."""
        zero, side, runtime = np.zeros(1), self._cuda.Stream(non_blocking=True), self._cuda.runtime
        runtime.memcpyAsync(flag, address(zero), 8, runtime.memcpyHostToDevice, side.ptr)
        side.synchronize()
