"""A stand-in for CuPy, which runs the code of a GPU's threads on the CPU.

It is strict where a GPU is: memory starts as rubbish, a kernel may be given only the addresses of
that memory and may not write past them, threads take no order, a launch does not wait, and
subnormal numbers are kept.
"""

import contextlib
import ctypes
import threading
import weakref
from types import SimpleNamespace
from unittest import mock

import numpy as np

from fastepi.compiler.codegen import native
from fastepi.compiler.codegen.staging import INT, span
from fastepi.engine import gpu
from fastepi.engine.kernel import ARGUMENT_TYPES, Arguments
from fastepi.engine.threads import write_thread

RUBBISH, MARGIN = 0xFF, 512


class Memory:
    def __init__(self, size):
        self.bytes = np.full(size + 2 * MARGIN, RUBBISH, np.uint8)
        self.ptr, self.size = self.bytes.ctypes.data + MARGIN, size


class PretendCuda:
    """Has what fastepi uses of `cupy.cuda`, and notes each kernel's PTX and each launch."""

    def __init__(self):
        self.ptx, self.launches, self.most_bytes = {}, [], 0
        self.memory, self.running = weakref.WeakSet(), None
        self.runtime = SimpleNamespace(
            memcpyHostToDevice=1, memcpyDeviceToHost=2, memcpy=self.memcpy, memcpyAsync=self.copy
        )
        self.Stream = lambda non_blocking: SimpleNamespace(ptr=1, synchronize=lambda: None)
        self.Stream.null = self
        self.Device, self.is_available = lambda: SimpleNamespace(id=id(self)), lambda: True
        self.ptx_of = gpu.ptx_of

    def noted_ptx(self, kernel):
        self.ptx[code := self.ptx_of(kernel)] = kernel
        return code

    def alloc(self, size):
        self.memory.add(memory := Memory(size))
        self.most_bytes = max(self.most_bytes, sum(x.size for x in self.memory))
        return memory

    def check(self, address, size=0):
        assert any(x.ptr <= address <= x.ptr + x.size - size for x in self.memory)

    def copy(self, target, source, size, kind, stream=0):
        self.check(target if kind == 1 else source, size)
        ctypes.memmove(target, source, size)

    def memcpy(self, *arguments):
        if self.running:
            self.running.join()
        self.copy(*arguments)

    @property
    def done(self):
        if self.running.is_alive():
            return False
        for x in self.memory:
            assert (x.bytes[:MARGIN] == RUBBISH).all() and (x.bytes[-MARGIN:] == RUBBISH).all()
        return True

    def Module(self):
        loaded = []
        return SimpleNamespace(load=loaded.append, get_function=lambda _: self.function(*loaded))

    def function(self, code):
        kernel = self.ptx[code]

        def write(count, *values):
            for k in span(0, count):
                write_thread(kernel, count - 1 - k, *values)

        with mock.patch.object(native, "_subnormals_flushed", contextlib.nullcontext):
            run = native.load(("threads", kernel), write, [INT, *ARGUMENT_TYPES])[0]

        def launch(grid, block, values, stream):
            assert stream is self and grid[0] > 0 and {type(x) for x in values} == {np.int64}
            given = Arguments(*map(int, values))
            for address, kind in zip(given, ARGUMENT_TYPES, strict=True):
                if address and kind != INT:
                    self.check(address)
            lists = (given.columns, kernel.columns), (given.lane_numbers, kernel.varying)
            for address in (
                x for at, count in lists for x in (ctypes.c_int64 * count).from_address(at)
            ):
                self.check(address)
            self.launches.append(threads := grid[0] * block[0])
            held = list(self.memory)  # as CuPy's pool would, if the caller is interrupted
            self.running = threading.Thread(target=lambda _: run(threads, *given), args=[held])
            self.running.start()

        return launch
