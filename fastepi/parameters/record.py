"""What systems, coefficients and responses share: they are immutable and self-describing."""

import dataclasses
import functools
import inspect
import math
from collections.abc import Callable
from typing import Any, TypeAlias, TypeVar, dataclass_transform

import numpy as np
import xarray as xr

from ..checks import brief, check_names

T = TypeVar("T")
Json: TypeAlias = "dict[str, Json] | list[Json] | str | float | None"

_MOST_DESCRIBED = 1000  # values; more would make a file's attributes hard to read


class Record:
    """An immutable object whose repr and description list the arguments that built it."""

    def _name(self) -> str:
        return type(self).__name__

    def _arguments(self) -> dict[str, Any]:
        """Return the fields that are not None, by name."""
        values = {f.name: getattr(self, f.name) for f in dataclasses.fields(self)}  # type: ignore
        return {name: value for name, value in values.items() if value is not None}

    def _set(self, /, **values: object) -> None:
        """Set fields in spite of the immutability, while the record is being built."""
        vars(self).update(values)

    def __setattr__(self, name: str, value: object) -> None:
        raise dataclasses.FrozenInstanceError(f"{self._name()} is immutable; build a new one")

    def __delattr__(self, name: str) -> None:
        self.__setattr__(name, None)

    def __repr__(self) -> str:
        arguments = ", ".join(f"{name}={brief(x)}" for name, x in self._arguments().items())
        return f"{self._name()}({arguments})"


@dataclass_transform(frozen_default=True, eq_default=False)
def record(*, kw_only: bool = False, init: bool = True) -> Callable[[type[T]], type[T]]:
    """Return a decorator for a frozen dataclass that answers a wrong name with the near miss."""

    def decorate(cls: type[T]) -> type[T]:
        options = {"frozen": True, "eq": False, "repr": False, "kw_only": kw_only, "init": init}
        cls = dataclasses.dataclass(cls, **options)  # type: ignore
        if not init:
            return cls
        build = cls.__init__
        parameters = inspect.signature(cls).parameters
        required = [name for name, p in parameters.items() if p.default is p.empty]

        @functools.wraps(build)
        def checked(self: T, *args: Any, **kwargs: Any) -> None:
            if args and kw_only:
                raise TypeError(f"{cls.__name__} takes its parameters by name, as name=value")
            given = [*list(parameters)[: len(args)], *kwargs]
            check_names(cls.__name__, "parameter", given, parameters, required)
            build(self, *args, **kwargs)

        cls.__init__ = checked  # type: ignore
        return cls

    return decorate


def describe(thing: object) -> Json:
    """Return `thing` as data for JSON. It is a description to read, and is never evaluated."""
    if isinstance(thing, float):
        return float(thing) if math.isfinite(thing) else str(thing)
    if thing is None or isinstance(thing, int | str):
        return thing
    if isinstance(thing, Record):
        return {"type": thing._name(), "arguments": describe(thing._arguments())}
    if isinstance(thing, xr.DataArray):
        return {"swept_along": list(map(str, thing.dims)), "values": describe(thing.values)}
    if isinstance(thing, np.ndarray | np.generic):
        is_short = thing.dtype.kind in "iuf" and thing.size <= _MOST_DESCRIBED
        return thing.tolist() if is_short and np.isfinite(thing).all() else brief(thing)
    if isinstance(thing, dict):
        return {str(name): describe(value) for name, value in thing.items()}
    if isinstance(thing, list | tuple | range):
        is_short = len(thing) <= _MOST_DESCRIBED
        return [describe(x) for x in thing] if is_short else f"<{len(thing)} values>"
    return getattr(thing, "__name__", type(thing).__name__)
