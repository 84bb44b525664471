"""A leaf of a graph: a function of floats that numba compiles, and that a kernel inlines.

A *kernel* is the compiled program of a sweep. It computes several runs side by side, each in one
*lane* of a vector. To *stage* is to write its code, by arithmetic on `Value`s.

A leaf is linked in one of four *forms*. The `CAREFUL` one is the function as written. The `QUICK`
one raises instead of taking a rare slow path, so that it can become vector code, and such a lane is
done again carefully. The `BOUNDED` one is careful, but raises if a `while` loop turns too often.
The one `ON_A_GPU` is careful too, but calls no libm.
"""

import dis
import functools
import inspect
import math
from collections.abc import Callable, Sequence

import llvmlite.binding as llvm
from llvmlite import ir
from numba import types

from ...kernels.quick import BOUNDED, CAREFUL, ON_A_GPU, QUICK, SWITCH
from ..codegen import cache, native
from ..codegen.staging import (
    FLOAT,
    STAGE,
    Operand,
    Value,
    builder,
    declared,
    floats,
    in_any_lane,
    lane_by_lane,
    lanes,
    local,
    raw,
    select,
    variable,
    when,
)
from ..source.fingerprint import Fingerprinted, fingerprint
from ..source.snapshot import codes_of, snapshot
from .numba_internals import RANDOM_HELPERS, THREAD_HELPER
from .obstacles import obstacle_in
from .translate import translated

_ENTRY = "fastepi_leaf"
_CATCH = dis.opmap["PUSH_EXC_INFO"]  # the instruction with which an `except` begins


class Leaf(Fingerprinted):
    """A function `fn` of floats that returns `returns` floats, or with None any number of them.

    It is copied with all that it reads, so later edits do not reach it. If `packed` is given, `fn`
    takes one tuple of so many floats. Errors name the function `blame`, if `fn` only wraps that
    one.
    """

    def __init__(
        self,
        fn: Callable,
        returns: int | None = 1,
        packed: int | None = None,
        blame: Callable | None = None,
    ) -> None:
        self.fn, self.is_own = snapshot(fn), fn.__module__.startswith("fastepi.") and not blame
        self.returns, self.packed, self.blame = returns, packed, blame or self.fn
        self._fingerprint = fingerprint(self.fn, returns, packed)

    def compile(self) -> cache.Entry:
        """Return its LLVM code, with the facts that `_translate` lists. It is compiled only once.

        If numba cannot compile it, this raises a short TypeError.
        """
        return _compiled(self)

    @property
    def is_random(self) -> bool:
        """Whether it draws from numba's generator."""
        return bool(self.compile().facts["random"])

    @property
    def has_own_draws(self) -> bool:
        """Whether it makes fastepi's own draws, from a uniform number that is its last operand."""
        return bool(self.compile().facts["has_own_draws"])

    def obstacle(self) -> str | None:
        """Return why it runs one lane at a time, in words that follow "the model ...", or None."""
        return _obstacle(self)

    def __call__(
        self, *operands: Operand, reached: Value | None = None, must_end: bool = False
    ) -> list[Value]:
        """Stage a call and return its results, which are NaN in a lane where it raises.

        Only the lanes in which `reached` holds need a result, and None means all of them. With
        `must_end`, a `while` loop that turns too often raises. If all lanes share the operands and
        it draws nothing from numba's generator, one call serves them all.
        """
        facts = self.compile().facts
        given = [x.width for x in (*operands, reached) if isinstance(x, Value)]
        width = lanes() if facts["random"] else max(given, default=1)
        form = ON_A_GPU if STAGE.get().usage.is_thread else BOUNDED if must_end else CAREFUL
        careful = functools.partial(self._one_lane, form)
        if width == 1 and reached is None:
            return careful(operands)[:-1]  # the last says whether it raised

        found: Sequence[Operand] = [math.nan] * facts["returns"]
        if width > 1 and not self.obstacle():
            *found, raised = lane_by_lane(
                functools.partial(self._one_lane, self._first_form), operands, width
            )
            if self._first_form != QUICK:
                return found  # type: ignore[return-value]
            reached = raised > 0 if reached is None else reached & (raised > 0)
        # The lanes that still need the careful form. 1 > 0 is a staged True, for all of them.
        is_due = Value(raw(1.0)) > 0 if reached is None else reached
        results = [variable(x, floats(width)) for x in found]
        with when(in_any_lane(is_due)):
            for result, x in zip(
                results, lane_by_lane(careful, operands, width, only=is_due), strict=False
            ):
                result[0] = select(is_due, x, result[0])
        return [result[0] for result in results]

    @property
    def _first_form(self) -> int:
        """The form to try first: the quick one, if it has one."""
        return QUICK if self.compile().facts["has_quick_form"] else CAREFUL

    def _one_lane(self, form: int, operands: Sequence[Operand]) -> list[Value]:
        """Stage a call of this form for one lane.

        Return its results, which are NaN if it raised, followed by 1.0 if it raised and else 0.0.
        """
        code, linked, entry = builder(), STAGE.get().linked, self.compile()
        symbol = f"leaf{form}_{self._fingerprint}"
        STAGE.get().usage.may_loop |= not self.is_own
        if symbol not in linked:
            linked[symbol] = entry._replace(code=self._module(symbol, form).as_bitcode())
        results = local(FLOAT, entry.facts["returns"])
        for k in range(entry.facts["returns"]):
            results[k] = math.nan  # or a lane that raises would seem to read the last one's
        # numba's code takes where to put its results and its exception, and returns 0 for success.
        args = [results.raw, local(FLOAT.as_pointer()).raw, *map(raw, operands)]
        status = code.call(declared(symbol, ir.IntType(32), args), args)
        raised = Value(code.icmp_signed("!=", status, status.type(0)))
        values = [select(raised, math.nan, results[k]) for k in range(entry.facts["returns"])]
        return [*values, select(raised, 1.0, 0.0)]

    def _module(self, symbol: str, form: int) -> llvm.ModuleRef:
        """Return an LLVM module with the leaf in this form, whose one public name is `symbol`.

        The code reads its form from the constant `SWITCH`, which is set here.
        """
        module = llvm.parse_bitcode(self.compile().code)
        switch = llvm.parse_assembly(f"@{SWITCH} = constant i8 {form}")
        switch.triple, switch.data_layout = module.triple, module.data_layout
        module.link_in(switch)
        native.hide(module, _ENTRY)  # numba's names are unique only within one process
        module.get_function(_ENTRY).name = symbol
        return module

    def _translate(self) -> cache.Entry:
        """Have numba compile it, and return its bitcode with a dict of facts about that."""
        count = len(inspect.signature(self.fn).parameters) if self.packed is None else self.packed
        numbers = (types.float64,) * count
        args = numbers if self.packed is None else (types.Tuple(numbers),)
        code, are_whole, returns_tuple = translated(self.fn, args, self.returns, self.blame)
        entry = code.module.get_function(code.entry)
        entry.name, entry.linkage = _ENTRY, "external"
        is_random = code.uses(*RANDOM_HELPERS)
        # A second try would draw again, and `except` would catch a quick form's giving up.
        may_give_up = not is_random and not any(_CATCH in x.co_code[::2] for x in codes_of(self.fn))
        facts = {
            "random": is_random,  # whether it draws from numba's generator
            "has_own_draws": code.uses(THREAD_HELPER),
            "has_quick_form": may_give_up and code.uses(SWITCH),
            "returns": len(are_whole),
            "are_whole": are_whole,  # for each result, whether it is an integer in Python
            "returns_tuple": returns_tuple,
        }
        return cache.Entry(code.module.as_bitcode(), facts, portable=not code.holds_addresses)


@cache.once
def _compiled(leaf: Leaf) -> cache.Entry:
    return cache.fetch(leaf, leaf._translate)


@cache.once
def _obstacle(leaf: Leaf) -> str | None:
    """Return why the leaf's first form cannot become vector code, or None if it can."""
    return obstacle_in(leaf._module(_ENTRY, leaf._first_form), _ENTRY)
