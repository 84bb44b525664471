"""Functions of each element: NumPy's ufuncs, `np.where`, and those of `math`."""

import math
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
from numpy.typing import DTypeLike

from ..graph.graph import Node
from ..lower import ufuncs
from . import dtypes
from .array import (
    FUNCTIONS,
    Array,
    Item,
    Out,
    Unknown,
    as_array,
    common_dtype,
    implements,
    is_traced,
    node_of,
    refuse,
    settled,
)
from .dtypes import as_written
from .memory import Narrower


@implements("ufunc")
def called(ufunc: np.ufunc, method: str, *args: Item, out: Out = None, **options: Any) -> Item:
    """Stand in for any call of a ufunc, or of one of its methods."""
    if method != "__call__":  # such as np.add.reduce
        if method not in FUNCTIONS:
            refuse(f"np.{ufunc.__name__}.{method}")
        return into(out, FUNCTIONS[method](ufunc, *args, **options))
    if ufunc.signature:  # such as np.matmul, which works on whole rows
        if ufunc not in FUNCTIONS:
            refuse(f"np.{ufunc.__name__}")
        return into(out, FUNCTIONS[ufunc](*args, **options))
    if ufunc is np.divmod:
        return applied(np.floor_divide, *args), applied(np.remainder, *args)
    if ufunc.nout > 1 or options.keys() - {"where", "dtype"}:
        refuse(f"np.{ufunc.__name__} with {', '.join(options) or 'two results'}")
    result = applied(ufunc, *args, dtype=options.get("dtype"))
    if "where" in options:  # without `out` NumPy leaves the other elements to chance
        result = where(options["where"], result, out[0] if out else math.nan)
    return into(out, result)


def into(out: Out, result: Array) -> Array:
    """Write `result` into `out` if that is an array, as `out=` does, and return it."""
    out = out[0] if isinstance(out, tuple) else out
    if out is None or not getattr(out, "ndim", 0):  # as with floats, += makes a new number
        return result
    if not isinstance(out, Array) and not is_traced(values := settled(result)):
        np.copyto(out, values)
        return out  # type: ignore[return-value]
    if not isinstance(out, Array):
        raise Unknown("an array from outside the function cannot take states; use a .copy() of it")
    if not np.can_cast(result.dtype, out.dtype, "same_kind"):
        raise TypeError(f"an array of {out.dtype} cannot take {result.dtype}; use .astype(float)")
    out[...] = result
    return out


def applied(ufunc: np.ufunc, *operands: Item, dtype: DTypeLike | None = None) -> Array:
    """Return a ufunc of the operands, in the dtypes that NumPy would choose."""
    arrays = [as_array(x) for x in operands]
    given = [_as_given(x) for x in arrays]
    wanted = (None,) * ufunc.nin + (None if dtype is None else np.dtype(dtype),)
    *kinds, result = ufunc.resolve_dtypes((*given, None), signature=wanted)
    args = [node_of(x.astype(kind, copy=False)) for x, kind in zip(arrays, kinds, strict=True)]
    return Array.of(dtypes.fitted(_computed(ufunc, args, kinds[0]), result), result)


def _as_given(x: Array) -> np.dtype | type:
    """Return the dtype that NumPy takes an operand for. One of Python's numbers has only a type."""
    return {"i": int, "f": float}.get(x.dtype.kind, x.dtype) if x.is_python else x.dtype


@implements("numbers")
def of_numbers(ufunc: np.ufunc, *operands: Item) -> Array:
    """Return the result of an operator on plain Python numbers, with the type that Python gives.

    It is computed in floats, unless it works on bits.
    """
    if ufunc in (np.left_shift, np.right_shift):  # as the CPU's own would wrap round
        count = as_array(operands[1])  # at a negative one Python raises
        power = where(count < 0, math.nan, 2**count).astype(int).as_python()
        step = np.multiply if ufunc is np.left_shift else np.floor_divide
        return of_numbers(step, operands[0], power)
    numbers = [as_array(x) for x in operands]
    are_truths = all(x.dtype == bool for x in numbers)
    stay_truths = are_truths and ufunc in (*dtypes.BITWISE, np.minimum, np.maximum)
    given = [dtypes.INT if x.dtype == bool and not stay_truths else x.dtype for x in numbers]
    kind, *_, result = ufunc.resolve_dtypes((*given, None))
    args = [node_of(x) for x in numbers]
    node = _computed(ufunc, args, kind if ufunc in dtypes.BITWISE else dtypes.FLOAT)
    if node.op in (np.minimum, np.maximum):  # Python's max(1, nan) is 1, and NumPy's is NaN
        node = Node.of(node.op, args, data=ufuncs.AS_IN_PYTHON)
    is_whole = ufunc is not np.power or (args[1] < 0).is_all(0)
    result = result if is_whole else dtypes.FLOAT
    number = Array.of(dtypes.fitted(node, result), result).as_python()
    # After `n = 1 if c else 0.5`, n is traced as a float, but is an int where c holds. Its memory
    # notes that as `narrower`, and so must that of n + 1.
    may_be_whole = all(x.dtype.kind != "f" or x.memory.narrower is not None for x in numbers)
    if number.dtype.kind == "f" and may_be_whole and ufunc is not np.divide:
        number.memory.narrower = Narrower.of_all(dtypes.INT, [x.memory for x in numbers])
    return number


def _computed(ufunc: np.ufunc, args: Sequence[Node], kind: np.dtype) -> Node:
    """Return the node of a ufunc of operands that have this dtype."""
    node = dtypes.in_dtype(ufuncs.ALIASES.get(ufunc, ufunc), args, dtypes.checked(kind))  # type: ignore
    if isinstance(node.op, np.ufunc):
        ufuncs.code_of(node)  # so that a refusal comes at the user's line
    return node


def of_math(function: Callable, *operands: Item) -> Array:
    """Stand in for a function of the module `math`."""
    if function is math.log and len(operands) == 2:
        return of_math(function, operands[0]) / of_math(function, operands[1])
    if function is math.hypot and len(operands) > 2:
        return of_math(function, operands[0], of_math(function, *operands[1:]))
    floats = [as_array(x).astype(float, copy=False).as_python() for x in operands]
    alias = ufuncs.ALIASES.get(function)
    if isinstance(alias, np.ufunc) and alias.nin == len(operands):
        result = applied(alias, *floats)
    else:
        result = Array.of(Node.of(function, map(node_of, floats)))
        ufuncs.code_of(node_of(result))
    is_whole = function in (math.floor, math.ceil, math.trunc)
    return Array.of(node_of(result), int if is_whole else result.dtype).as_python()


@implements(np.where)
def where(condition: Item, *choices: Item) -> Any:
    if not choices:
        return FUNCTIONS[np.nonzero](condition)
    arrays = [as_array(x) for x in choices]
    dtype = common_dtype(arrays)
    yes, no = (node_of(x.astype(dtype, copy=False)) for x in arrays)
    return Array.of(as_written(np.where, node_of(condition), yes, no), dtype)
