"""Make a rule of a Python function, by reading its graph off stand-ins for its arguments.

A *rule* is one of a model's functions, as a graph of operations. A *stand-in* is an `Array`, whose
values are not known yet and whose operations build that graph. A *function of numbers* has only
single numbers for its states and parameters, and a *function of arrays* has arrays too.

Python itself runs a function of arrays, unless that asks for a value, as an `if` does. Then it is
interpreted, as every function of numbers is. A function of numbers that cannot be read at all
becomes a graph of one *leaf*: a call that numba compiles as a whole.

A `Graph` has two lists of nodes, each with one for every value that the function returns. `results`
are for the analyses, which differentiate them. `stepped` are for a run, and are also NaN where it
must fail, as after a failed draw.
"""

import functools
import inspect
import traceback
from collections.abc import Callable, Collection, Mapping, Sequence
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
from .traceable import is_users, nothing_hidden, tests_identity, traceable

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
    left_out: Collection[str] = (),
) -> Rule:
    """Return the rule of `fn`. It holds a copy of all that `fn` reads, which later edits miss.

    - `returns` has the name and the shape of each result. Without it there is one result, which in
      a function of arrays may have any shape.
    - `shapes` has the shape of each argument that is not one number. A function of numbers gets
      such an argument as a tuple.
    - `constants` is None for a function of numbers. For a function of arrays it names the arrays
      that all runs share, each with whether a factor multiplies it.
    - With `is_pulse`, `fn` may return a dict of just the states that it changes.
    - The arguments that are `left_out` keep their defaults.
    """
    freezer = DeepFreezer()
    copy = freezer.function(fn)
    own = {x: shapes.get(x, ()) for x in inspect.getargs(copy.__code__).args if x not in left_out}
    shared = None if constants is None else {x: constants[x] for x in own if x in constants}
    source = _Source(copy, returns and dict(returns), own, shared, is_pulse)
    identity = copy, repr((returns, own, shared, is_pulse))
    if not reads_outside(fn, freezer):
        return Rule(source.graph, *identity)
    # It may read a file, and only running it shows what it finds there. So its graph, as a list of
    # nodes, is a part of what tells this rule from others.
    position = {x: k for k, x in enumerate(graph.in_sequence(source.graph().results))}
    listed = [(x.op, x.shape, x.data, [position[arg] for arg in x.args]) for x in position]
    return Rule(source.graph, identity, listed)


@dataclass(frozen=True)
class _Source:
    """A function, with the arguments of `rule_of`."""

    fn: Callable
    returns: Mapping[str, Shape] | None
    shapes: Mapping[str, Shape]
    constants: Mapping[str, bool] | None
    is_pulse: bool

    def graph(self) -> Graph:
        """Return the function's graph, or raise a short error at the user's line."""
        if self.constants is None:  # a function of numbers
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
        """Return the results as interpreted with no limit on loops, or None if that fails.

        A function with a long loop is run as a leaf, but an analysis can still read it this way.
        """
        with suppress(Exception):
            return _steady(self._interpreted).results
        return None

    def _of_arrays(self) -> Graph:
        """Return the graph of a function of arrays: run by Python, or else interpreted."""
        try:
            if not tests_identity(self.fn):
                with nothing_hidden():
                    return self._read(lambda args, named: traceable(self.fn)(*args, **named))
        except (Unknown, ValueError) as error:
            if not isinstance(_cause(error), Unknown):
                raise
        return self._interpreted()

    def _as_leaf(self, args: tuple, named: dict) -> Item:
        """Return the function's results for these stand-ins, as one call that numba compiles."""
        return library.opaque(
            self.fn, args, named, returns=len(self.returns) if self.returns else 1
        )

    def _interpreted(self, most_turns: float = np.inf) -> Graph:
        """Return the graph that the interpreter reads, or raise after `most_turns` turns of loops.

        The results are NaN where the function raises.
        """
        interpreter = Interpreter(of_arrays=self.constants is not None, most_turns=most_turns)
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
            with suppress(TypeError):  # if numba cannot compile it, such a run fails
                exact = self._read(self._as_leaf, reached=doubt).results
            stepped = [graph.where(doubt, *pair) for pair in zip(exact, stepped, strict=True)]
        return Graph(results, stepped)

    def _read(self, run: _Run, reached: Node | None = None) -> Graph:
        """Call `run(args, keywords)` with a stand-in for each argument, and return the graph.

        `reached` is the condition under which that code is needed, and None means always.
        """
        call = inspect.signature(self.fn).bind_partial()
        call.arguments.update({name: self._stand_in(name) for name in self.shapes})
        with (
            np.errstate(all="ignore"),
            draws.counted(of_numbers=self.constants is None) as drawn,
            within(reached),
        ):
            results = self._checked(run(call.args, call.kwargs))
        failure = drawn.failure(results)  # 0, or NaN where a failed draw would not show in them
        return Graph(results, [x + failure for x in results])

    def _stand_in(self, name: str) -> Item:
        """Return the stand-in that the function is given for the argument `name`.

        An array that all runs share is read-only. If it has a factor, which is an argument of the
        same name, the stand-in is their product.
        """
        shape = self.shapes[name]
        if self.constants is None and shape:
            return tuple(Array.of(graph.argument(name, shape)))
        if name not in (self.constants or {}):
            return Array.of(graph.argument(name, shape)).as_python()
        table = Array.of(Node.of(Op.TABLE, shape=shape, data=name), is_writable=False)
        return table * Array.of(graph.argument(name)) if (self.constants or {})[name] else table

    def _checked(self, returned: Item) -> list[Node]:
        """Return a node for each value that the function has `returned`, in the shape it must have.

        One number is broadcast to that shape, and a wrong count or shape raises. The states that a
        pulse leaves out of its dict stay as they are.
        """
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
    """Call `read` twice and return its graph, or raise a TypeError if the two graphs differ.

    They differ if the function keeps a counter or draws from its own generator. The number that it
    happened to have would then be used in every step.
    """
    first = read()
    if first.results != read().results:
        raise TypeError(
            "it changes from call to call; draw only with np.random.binomial and its like, and "
            "keep no state"
        )
    return first


def _explained(fn: Callable, error: Exception) -> Exception:
    """Return `error` as a short one that names `fn`, and quotes the user's line at fault."""
    place = getattr(error, "place", None)
    for frame, line in traceback.walk_tb(error.__traceback__):
        if is_users(frame):
            place = Place(frame.f_code.co_filename, line)
    kind = ValueError if isinstance(error, ValueError | IndexError) else TypeError
    name = fn.__code__.co_name
    return kind(
        f"{name}, which has arrays, cannot be compiled: {_cause(error)}\n{quoted(fn, place)}"
    )


def _cause(error: Exception) -> BaseException:
    """Return the `Unknown` that has caused this error, if one has, and else the error itself.

    NumPy raises an error of its own from that one, when a stand-in is assigned to a plain array.
    """
    return error.__cause__ if isinstance(error.__cause__, Unknown) else error
