"""A plain function of floats, compiled by numba so that a kernel can inline it."""

import functools
import inspect
import itertools
import math
from collections.abc import Callable, Mapping, Sequence

import llvmlite.binding as llvm
from llvmlite import ir
from numba import types

from ..kernels.quick import SWITCH
from . import cache, native
from .arrays import Argument, operands_of
from .fingerprint import fingerprint
from .graph import Node
from .numba_internals import RANDOM_HELPERS, THREAD_HELPER
from .obstacles import obstacle_in
from .snapshot import snapshot
from .staging import (
    FLOAT,
    STAGE,
    Operand,
    Value,
    builder,
    declared,
    floats,
    in_any_lane,
    lane_by_lane,
    local,
    raw,
    select,
    span,
    variable,
    when,
)
from .translate import Translation

_ENTRY = "fastepi_routine"
_TRIAL_LANES = 64  # too many for LLVM to unroll their loop
_compiled: dict[str, cache.Entry] = {}


class Routine:
    """`fn` as it stands now, with all that it reads. It takes floats and returns `returns` floats.

    With None for `returns`, any number will do. `tuples` gives the length of each argument that is
    a tuple of floats instead. Errors speak of `blame`, if `fn` only wraps that function. If it
    `must_end`, a `while` loop that turns too often raises.
    """

    width = 1  # it is written for one lane
    uniforms = 0

    def __init__(
        self,
        fn: Callable,
        returns: int | None = 1,
        tuples: Mapping[str, int] | None = None,
        blame: Callable | None = None,
        must_end: bool = False,
    ) -> None:
        self.fn = snapshot(fn)
        self._returns = returns
        self.tuples = dict(tuples or {})
        self.names = tuple(inspect.signature(self.fn).parameters)
        self._blame = blame
        self._must_end = must_end
        self._fingerprint = fingerprint(self.fn, returns, self.tuples, must_end)

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Routine) and self._fingerprint == other._fingerprint

    def __hash__(self) -> int:
        return hash(self._fingerprint)

    def compile(self) -> cache.Entry:
        """Its LLVM code. Raises a short TypeError if there can be none."""
        if self._fingerprint not in _compiled:
            with cache.COMPILING:
                if self._fingerprint not in _compiled:
                    _compiled[self._fingerprint] = cache.fetch(self, self._translate)
        return _compiled[self._fingerprint]

    @property
    def returns(self) -> int:
        return self._returns or self.compile().facts["returns"]

    @property
    def results(self) -> tuple[Node, ...]:
        """What it computes, as far as its code can be read."""
        from .interpreter import graph_of  # which compiles what it cannot read as routines

        with cache.COMPILING:
            return graph_of(self)

    @property
    def is_random(self) -> bool:
        """Whether it draws from numba's generator."""
        return bool(self.compile().facts["random"])

    def obstacle(self) -> str | None:
        """Why it runs one cell at a time, in words that follow "the model ...", or None."""
        with cache.COMPILING:
            if obstacle := _obstacle(self):
                return obstacle
            module, _ = native.optimised(self._lane_loop, [FLOAT.as_pointer()])
        return None if native.is_widened(module) else "is too much for LLVM's vectoriser"

    def _lane_loop(self, memory: Value) -> None:
        """Stage it for a row of lanes, as a kernel would."""
        STAGE.get().gave_up = []
        rows = (memory.at(k * _TRIAL_LANES) for k in itertools.count())
        for lane in span(0, _TRIAL_LANES, hints=native.lane_loop(2)):
            values = {
                n: [next(rows)[lane] for _ in range(self.tuples.get(n, 1))] for n in self.names
            }
            for result in self(values):
                next(rows)[lane] = result

    def __call__(self, values: Mapping[str, Argument]) -> list[Value]:
        """Stage a call, with the arguments that it names. If it raises, its results are NaN."""
        return self.of_operands([x for name in self.names for x in operands_of(values[name])])

    def of_operands(self, operands: Sequence[Operand], width: int = 1) -> list[Value]:
        """The same, with all the numbers of its arguments in a row, for at least `width` lanes."""
        width = max([width, *(x.width for x in operands if isinstance(x, Value))])
        has_quick_form = self.compile().facts["has_quick_form"]
        if width > 1 and has_quick_form:
            return self._quick_then_careful(operands, width)
        if width > 1:
            return lane_by_lane(self._careful, operands, width, _obstacle(self) is None)
        gave_up = STAGE.get().gave_up
        if gave_up is None or not has_quick_form:
            return self._careful(operands)
        results, raised = self._call(operands, quick=True)
        gave_up.append(raised)
        return results

    def _careful(self, operands: Sequence[Operand]) -> list[Value]:
        return self._call(operands, quick=False)[0]

    def _quick_then_careful(self, operands: Sequence[Operand], width: int) -> list[Value]:
        """For whole vectors, whose step the driver does not take again."""

        def quick(lane: Sequence[Operand]) -> list[Value]:
            results, raised = self._call(lane, quick=True)
            return [*results, select(raised, 1.0, 0.0)]

        *found, gave_up = lane_by_lane(quick, operands, width, _obstacle(self) is None)
        results = [variable(x, floats(width)) for x in found]
        with when(in_any_lane(gave_up > 0)):
            careful = lane_by_lane(self._careful, operands, width, can_widen=False)
            for result, x in zip(results, careful, strict=True):
                result[0] = select(gave_up > 0, x, result[0])
        return [result[0] for result in results]

    def _call(self, operands: Sequence[Operand], quick: bool) -> tuple[list[Value], Value]:
        """The results for one lane, and whether it raised."""
        code, stage = builder(), STAGE.get()
        symbol = f"{'quick' if quick else 'careful'}_{self._fingerprint}"
        if symbol not in stage.linked:
            bitcode = self._form(symbol, quick).as_bitcode()
            stage.linked[symbol] = self.compile()._replace(code=bitcode)

        results = local(FLOAT, self.returns)
        exception = local(FLOAT.as_pointer())
        args = [results.raw, exception.raw, *map(raw, operands)]
        status = code.call(declared(symbol, ir.IntType(32), args), args)
        raised = Value(code.icmp_signed("!=", status, status.type(0)))
        return [select(raised, math.nan, results[k]) for k in range(self.returns)], raised

    def _form(self, symbol: str, quick: bool) -> llvm.ModuleRef:
        """Its quick or its careful form, as a module that defines `symbol` alone."""
        module = llvm.parse_bitcode(self.compile().code)
        switch = llvm.parse_assembly(f"@{SWITCH} = constant i8 {int(quick)}")
        switch.triple, switch.data_layout = module.triple, module.data_layout
        module.link_in(switch)
        native.hide(module, _ENTRY)  # numba's names are unique only within one process
        module.get_function(_ENTRY).name = symbol
        return module

    def _translate(self) -> cache.Entry:
        args = tuple(
            types.Tuple([types.float64] * self.tuples[n]) if n in self.tuples else types.float64
            for n in self.names
        )
        translation = Translation(
            self.fn, args, self._returns, self._blame or self.fn, self._must_end
        )
        code = translation.code()
        entry = code.module.get_function(code.entry)
        entry.name = _ENTRY
        entry.linkage = "external"
        is_random = code.uses(*RANDOM_HELPERS)
        # Taking a step again would draw again, and `except` would catch a quick form's giving up.
        may_give_up = not is_random and not translation.catches
        facts = {
            "random": is_random,
            "has_own_draws": code.uses(THREAD_HELPER),
            "has_quick_form": may_give_up and code.uses(SWITCH),
            "returns": translation.returns or 0,
            "returns_tuple": translation.returns_tuple,
        }
        return cache.Entry(code.module.as_bitcode(), facts, not code.holds_addresses)


@functools.lru_cache(maxsize=256)
def _obstacle(routine: Routine) -> str | None:
    """One that shows in its own code."""
    quick = bool(routine.compile().facts["has_quick_form"])
    return obstacle_in(routine._form(_ENTRY, quick), _ENTRY)
