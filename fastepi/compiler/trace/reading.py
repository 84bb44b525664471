"""Make a rule of a Python function, by reading its graph off stand-ins for its arguments.

Python itself runs a function of arrays, unless that asks for a value, as an `if` does. Then it is
interpreted, as every function of numbers is. A function of numbers that cannot be read at all
becomes a graph of one leaf.
"""

import functools
import inspect
import traceback
from collections.abc import Callable, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass
from typing import TypeAlias

import numpy as np

from ...checks import check_names
from ..graph import graph
from ..graph.graph import Node, Op, Shape
from ..jit.translate import Place, quoted
from ..lower.rule import Graph, Rule, checked_size
from ..source.snapshot import DeepFreezer, reads_outside
from . import draws, library
from .array import Array, Item, Unknown, node_of, within
from .interpreter import Interpreter
from .traceable import tests_identity, traceable

_Run: TypeAlias = Callable[[tuple, dict], Item]  # calls the function with arguments and keywords
_MOST_TURNS = 256  # of the loops in a function of numbers; more would be slow to compile unrolled


class _NoSuchState(ValueError):
    """A pulse has returned a dict with a wrong name."""


def rule_of(
    fn: Callable,
    returns: Mapping[str, Shape] | None = None,
    shapes: Mapping[str, Shape] = {},
    constants: Mapping[str, bool] | None = None,
    is_pulse: bool = False,
) -> Rule:
    """Return the rule of `fn` as it stands now, with all that it reads.

    `returns` names the shape of each result; without it there is one result, of any shape. `shapes`
    has the shape of each argument that is not one number. A function of numbers gets such an
    argument as a tuple. A function of arrays has `constants`: the arrays that all cells share, each
    with whether a factor multiplies it. One that `is_pulse` may return a dict of the states that it
    changes.
    """
    freezer = DeepFreezer()
    copy = freezer.function(fn)
    own = {name: shapes.get(name, ()) for name in inspect.signature(copy).parameters}
    shared = None if constants is None else {x: constants[x] for x in own if x in constants}
    source = _Source(copy, returns and dict(returns), own, shared, is_pulse)
    identity = copy, repr((returns, own, shared, is_pulse))
    if not reads_outside(fn, freezer):
        return Rule(source.graph, identity)
    place = {x: k for k, x in enumerate(graph.in_sequence(source.graph().results))}
    listed = [(x.op, x.shape, x.data, [place[arg] for arg in x.args]) for x in place]
    return Rule(source.graph, identity, listed)  # only running it shows what it finds in a file


@dataclass(frozen=True)
class _Source:
    """A function, with the arguments of `rule_of`."""

    fn: Callable
    returns: Mapping[str, Shape] | None
    shapes: Mapping[str, Shape]
    constants: Mapping[str, bool] | None
    is_pulse: bool

    def graph(self) -> Graph:
        """Read the function. Raise a short error at the user's line if that cannot be done."""
        if self.constants is None:
            try:
                return _steady(functools.partial(self._interpreted, _MOST_TURNS))
            except Exception as error:  # whatever the reason, numba may still compile it
                if isinstance(error, _NoSuchState):
                    raise ValueError(*error.args) from None
            return self._read(self._as_leaf)._replace(in_full=self._in_full)
        try:
            return checked_size(_steady(self._of_arrays))
        except Exception as error:
            raise _explained(self.fn, error) from None

    def _in_full(self) -> Sequence[Node] | None:
        """Return the results of a function with a long loop, which only an analysis reads."""
        with suppress(Exception):
            return _steady(self._interpreted).results
        return None

    def _of_arrays(self) -> Graph:
        try:
            if not tests_identity(self.fn):
                return self._read(lambda args, named: traceable(self.fn)(*args, **named))
        except (Unknown, ValueError) as error:
            if not isinstance(_cause(error), Unknown):
                raise
        return self._interpreted()

    def _as_leaf(self, args: tuple, named: dict) -> Item:
        return library.opaque(self.fn, args, named, len(self.returns or "1"))

    def _interpreted(self, most_turns: float = np.inf) -> Graph:
        interpreter = Interpreter(self.constants is not None, most_turns)
        results, stepped, _ = self._read(functools.partial(interpreter.run, self.fn))
        stepped = interpreter.as_found(stepped or ())
        results, stepped = (
            [interpreter.unless_raised(x) for x in own] for own in (results, stepped)
        )
        stepped = [x + graph.where(interpreter.exactness.fails, np.nan, 0) for x in stepped]
        if interpreter.of_arrays or draws.are_in(stepped):
            return Graph(results, stepped)
        # Where the graph's floats could hide what Python would do, numba takes the whole step.
        if not (doubt := interpreter.exactness.doubt(results)).is_all(0):
            exact: Sequence[Node | float] = [np.nan] * len(results)
            with suppress(TypeError):  # if numba cannot compile it, such a cell fails
                exact = self._read(self._as_leaf, doubt).results
            stepped = [graph.where(doubt, *pair) for pair in zip(exact, stepped, strict=True)]
        return Graph(results, stepped)

    def _read(self, run: _Run, reached: Node | None = None) -> Graph:
        """Return the graph of what `run` gives for stand-ins, where `reached` holds."""
        call = inspect.signature(self.fn).bind_partial()
        call.arguments.update({name: self._stand_in(name) for name in self.shapes})
        with (
            np.errstate(all="ignore"),
            draws.counted(self.constants is None) as drawn,
            within(reached),
        ):
            results = self._checked(run(call.args, call.kwargs))
        failure = drawn.failure(results)
        return Graph(results, [x + failure for x in results])

    def _stand_in(self, name: str) -> Item:
        shape = self.shapes[name]
        if self.constants is None and shape:
            return tuple(Array.of(graph.argument(name, shape)))
        if name not in (self.constants or {}):
            return Array.of(graph.argument(name, shape)).as_python()
        table = Array.of(Node.of(Op.TABLE, (), shape, name), is_writable=False)
        return table * Array.of(graph.argument(name)) if (self.constants or {})[name] else table

    def _checked(self, returned: Item) -> list[Node]:
        """Return a node for each result, in the shape that it must have."""
        returns = self.returns or {
            "": node_of(returned).shape if self.constants is not None else ()
        }
        if isinstance(returned, dict) and self.is_pulse:
            check_names(
                f"what {self.fn.__name__} returns: the model",
                "state",
                returned,
                returns,
                error=_NoSuchState,
            )
            as_it_is = {x: Array.of(graph.argument(x, shape)) for x, shape in returns.items()}
            returned = tuple((as_it_is | returned).values())
        is_tuple = isinstance(returned, tuple) or isinstance(returned, list) and len(returns) > 1
        items: Sequence[Item] = returned if is_tuple and self.returns else [returned]  # type: ignore[assignment]
        if len(items) != len(returns):
            raise TypeError(f"it returns {len(items)} value(s), but must return {len(returns)}")
        results = []
        for (name, shape), node in zip(returns.items(), map(node_of, items), strict=True):
            if node.shape not in (shape, ()):
                raise ValueError(
                    f"it returns the shape {node.shape} for {name}, which has the shape "
                    f"{shape}; return that, or correct dims="
                )
            results.append(node.broadcast(shape))
        return results


def _steady(read: Callable[[], Graph]) -> Graph:
    """Return what `read` gives, if it gives that twice. Whatever it counts would be frozen in."""
    first = read()
    if first.results != read().results:
        raise TypeError(
            "it changes from call to call; draw only with np.random.binomial and its like, and "
            "keep no state"
        )
    return first


def _explained(fn: Callable, error: Exception) -> Exception:
    """Return a short error at the last line of the user's code that was running."""
    place = getattr(error, "place", None)
    for frame, line in traceback.walk_tb(error.__traceback__):
        if frame.f_globals.get("__name__") == "__main__":  # as it is in every snapshot
            place = Place(frame.f_code.co_filename, line)
    kind = ValueError if isinstance(error, ValueError | IndexError) else TypeError
    name = fn.__code__.co_name
    return kind(
        f"{name}, which has arrays, cannot be compiled: {_cause(error)}\n{quoted(fn, place)}"
    )


def _cause(error: Exception) -> BaseException:
    """NumPy puts an error of its own over a stand-in's, if that is assigned to a plain array."""
    return error.__cause__ if isinstance(error.__cause__, Unknown) else error
