"""A function of arrays. Running it once on stand-ins gives its graph."""

import functools
import inspect
import linecache
import traceback
from collections.abc import Callable, Mapping, Sequence
from contextlib import suppress
from typing import TypeAlias

import numpy as np
from llvmlite import ir

from . import graph
from .fingerprint import fingerprint
from .graph import Node, Op, Shape
from .graph_rule import GraphRule, MakesItsGraph
from .interpreter import Reader
from .snapshot import reads_outside, snapshot
from .tracing import draws
from .tracing.array import Array, Item, Unknown, node_of
from .tracing.traceable import tests_identity, traceable

_Traced: TypeAlias = tuple[list[Node], Node | None]  # the results, and whether a draw has failed


class ArrayRoutine(MakesItsGraph):
    """`fn` as it stands now, on vectors of `width` lanes.

    `shapes` has the shape of each argument that is an array. Those in `constants` come as a
    `Constant`, which has a factor if the name maps to True. `returns` names the shape of each
    result; without it there is one result, of any shape.
    """

    def __init__(
        self,
        fn: Callable,
        width: int,
        shapes: Mapping[str, Shape],
        constants: Mapping[str, bool],
        returns: Mapping[str, Shape] | None = None,
    ) -> None:
        self.fn = snapshot(fn)
        self.width = width
        self.names = tuple(inspect.signature(self.fn).parameters)
        self.shapes = {name: shapes.get(name, ()) for name in self.names}
        self.constants = {name: constants[name] for name in self.names if name in constants}
        self.returns = returns and dict(returns)
        self._fingerprint = fingerprint(self.fn, width, self.shapes, self.constants, self.returns)
        if reads_outside(self.fn):  # only running it shows what it finds there
            nodes = list(graph.in_sequence(self._graph_rule().results))
            place = {node: k for k, node in enumerate(nodes)}
            listed = [(x.op, x.shape, x.data, [place[arg] for arg in x.args]) for x in nodes]
            self._fingerprint = fingerprint(self._fingerprint, listed)

    def _graph_rule(self) -> GraphRule:
        """Raises a short error if it cannot be traced."""
        try:
            results, failure = self._trace()
            if results != self._trace()[0]:  # whatever it draws or counts would be frozen in
                raise TypeError(
                    "it changes from call to call; draw only with np.random.binomial and its like, "
                    "and keep no state"
                )
            rule = GraphRule(results, self.width, self._fingerprint, failure)
            rule.define(ir.Module(), "trial")  # to see that its arrays fit
        except Exception as error:
            raise self._explained(error) from None
        return rule

    def _argument(self, name: str) -> Item:
        if name not in self.constants:
            return Array.of(graph.argument(name, self.shapes[name])).as_python()
        table = Array.of(Node.of(Op.TABLE, (), self.shapes[name], name), is_writable=False)
        return table * Array.of(graph.argument(name)) if self.constants[name] else table

    def _called(self, run: Callable[[tuple, dict], Item]) -> _Traced:
        call = inspect.signature(self.fn).bind_partial()
        call.arguments.update({name: self._argument(name) for name in self.names})
        with np.errstate(all="ignore"), draws.counted() as drawn:
            results = self._checked(run(call.args, call.kwargs))
            return results, drawn.failure(results)

    def _trace(self) -> _Traced:
        """Python itself runs it, unless it asks for a value, as an `if` does."""
        if tests_identity(self.fn):
            with suppress(TypeError):  # the interpreter does not take all of Python
                return self._interpreted()
        try:
            return self._called(lambda args, named: traceable(self.fn)(*args, **named))
        except (Unknown, ValueError) as error:
            if not isinstance(_cause(error), Unknown):
                raise
        return self._interpreted()

    def _interpreted(self) -> _Traced:
        reader = Reader(of_arrays=True)
        results, failure = self._called(functools.partial(reader.run, self.fn))
        return [reader.unless_raised(result) for result in results], failure

    def _checked(self, returned: Item) -> list[Node]:
        if self.returns is None:
            return [node_of(returned)]
        is_tuple = (
            isinstance(returned, tuple) or isinstance(returned, list) and len(self.returns) > 1
        )
        items: Sequence[Item] = returned if is_tuple else [returned]  # type: ignore[assignment]
        if len(items) != len(self.returns):
            raise TypeError(
                f"it returns {len(items)} value(s), but must return {len(self.returns)}"
            )
        results = []
        for (name, shape), node in zip(self.returns.items(), map(node_of, items), strict=True):
            if node.shape not in (shape, ()):
                raise ValueError(
                    f"it returns the shape {node.shape} for {name}, which has the shape "
                    f"{shape}; return that, or correct dims="
                )
            results.append(node.broadcast(shape))
        return results

    def _explained(self, error: Exception) -> Exception:
        """A short error at the last line of the user's code that was running."""
        code = self.fn.__code__
        last = max(line or 0 for *_, line in code.co_lines())
        file, line = getattr(error, "place", (code.co_filename, last))
        for frame, number in traceback.walk_tb(error.__traceback__):
            if frame.f_globals.get("__name__") == "__main__":  # as it is in every snapshot
                file, line = frame.f_code.co_filename, number
        kind = ValueError if isinstance(error, ValueError | IndexError) else TypeError
        source = linecache.getline(file, line).strip()
        place = f'File "{file}", line {line}\n    {source}'
        return kind(
            f"{code.co_name}, which has arrays, cannot be compiled: {_cause(error)}\n  {place}"
        )


def _cause(error: Exception) -> BaseException:
    """NumPy puts an error of its own over a stand-in's, if that is assigned to a plain array."""
    return error.__cause__ if isinstance(error.__cause__, Unknown) else error
