"""What the decorators make of a user's function: its names, checked, and a way to build models."""

import inspect
from collections.abc import Callable, Collection, Mapping, Sequence
from typing import Literal, TypeAlias, TypeVar

import numpy as np
from numpy.typing import ArrayLike

from ..checks import brief, check_limit, check_name, check_names
from ..compiler.source.fingerprint import fingerprint
from ..parameters.coefficients import TheTime
from .labels import Labels, checked_labels
from .slots import is_function
from .system import System
from .users_system import Function, Setting, Specification, UsersSystem

Names: TypeAlias = str | Sequence[str]
T = TypeVar("T")

# Every pulse is computed in every turn of every step, and every delay has its own loop.
MAX_PULSES = 8
MAX_DELAYS = 16


class Definition:
    """A user's system without values for its parameters. Call it with them to get a model."""

    def __init__(
        self,
        kind: Literal["step", "field"],
        fn: Function,
        *,
        states: Names,
        infected: Names | None,
        transmission: Names | None,
        signed: Names | None,
        dims: Mapping[str, Names] | None,
        coords: Mapping[str, ArrayLike] | None,
        delays: Mapping[str, Function] | None,
        pulses: Mapping[str, Function] | None,
        counters: Names | None,
    ) -> None:
        fn = _plain_function("the model", fn, kind)
        self.__name__ = name = fn.__name__
        self.__doc__ = fn.__doc__
        arguments = [argument for argument in _arguments(fn) if argument != "dt"]
        if not states:
            raise ValueError(f"states is {brief(states)}; name at least one")
        states = _names(name, "states", "argument", states, arguments)

        emits = _functions("delays", delays, kind, MAX_DELAYS)
        jumps = _functions("pulses", pulses, kind, MAX_PULSES)
        _names(name, "delays", "argument", list(emits), [a for a in arguments if a not in states])
        _check_free_of_delays(emits, jumps)
        parameters = _parameters([fn, *emits.values(), *jumps.values()], [*states, *emits, "dt"])
        if "t" in parameters and parameters["t"].default is inspect.Parameter.empty:
            parameters["t"] = parameters["t"].replace(default=TheTime())
        for pulse in jumps.keys() & {*states, *emits, *parameters, "dt"}:
            raise ValueError(f"pulses has {pulse!r}, which is an argument too; rename the pulse")

        checked_dims = _dims(name, dims, states, [*parameters, *emits])
        self._specification = Specification(
            name=name,
            kind=kind,
            fn=fn,
            states=states,
            parameters=tuple(parameters),
            infected=_names(name, "infected", "state", infected, states),
            transmission=_names(name, "transmission", "parameter", transmission, parameters),
            signed=_names(name, "signed", "state", signed, states),
            counters=_names(name, "counters", "state", counters, states),
            dims=checked_dims,
            coords=_coords(coords, checked_dims),
            delays=emits,
            pulses=jumps,
        )
        _check_counters(self._specification)
        timings = [inspect.Parameter(x, inspect.Parameter.KEYWORD_ONLY) for x in (*emits, *jumps)]
        self.__signature__ = inspect.Signature([*parameters.values(), *timings])

    def __call__(self, /, *args: Setting, **values: Setting) -> System:
        """Return the model with these values for its parameters, delays and pulses."""
        if args:
            raise TypeError(f"{self.__name__} takes its parameters by name, as name=value")
        known = self.__signature__.parameters
        defaults = {name: p.default for name, p in known.items() if p.default is not p.empty}
        required = [name for name in known if name not in defaults]
        check_names(self.__name__, "parameter", values, known, required)
        fn = self._specification.fn  # whose defaults may have been edited since
        last_first = fn.__code__.co_varnames[: fn.__code__.co_argcount][::-1]
        now = dict(
            zip(last_first, (fn.__defaults__ or ())[::-1], strict=False), **fn.__kwdefaults__ or {}
        )
        defaults |= {name: now[name] for name in now.keys() & defaults.keys()}
        return UsersSystem(self._specification, defaults | values)

    def __repr__(self) -> str:
        return f"<fastepi system {self.__name__}{self.__signature__}>"


def _arguments(fn: Callable) -> Mapping[str, inspect.Parameter]:
    return inspect.signature(fn).parameters


def _plain_function(role: str, given: Function, kind: str) -> Function:
    """Return the Python function behind `given`, or refuse one that a model cannot have."""
    if not is_function(given):
        raise TypeError(f"{role} is {brief(given)}; give a function made with def or lambda")
    fn = getattr(given, "py_func", given)
    if any(p.kind in (p.VAR_POSITIONAL, p.VAR_KEYWORD) for p in _arguments(fn).values()):
        raise TypeError(f"{fn.__name__} takes *args or **kwargs; name each state and parameter")
    if kind == "field" and "dt" in _arguments(fn):
        raise TypeError(f"{fn.__name__} takes dt, but @fe.ode returns derivatives; use @fe.model")
    return fn


def _mapping(option: str, given: Mapping[str, T] | None, example: str) -> Mapping[str, T]:
    """Return a decorator's option as a dict, which is empty for None. Refuse anything else."""
    if given is not None and not isinstance(given, Mapping):
        raise TypeError(f"{option} is {brief(given)}; give a dict, such as {example}")
    return given or {}


def _functions(
    option: str, given: Mapping[str, Function] | None, kind: str, most: int
) -> dict[str, Function]:
    """Return the checked functions of `delays=` or `pulses=`, by name."""
    functions = _mapping(option, given, '{"name": lambda S, I: ...}')
    check_limit(f"the number of {option}", len(functions), most, "merge some of them")
    for name in functions:
        if not (isinstance(name, str) and name.isidentifier()):
            raise ValueError(f"{option} has the key {name!r}; give a name fit for an argument")
    return {
        name: _plain_function(f"{option}[{name!r}]", fn, kind) for name, fn in functions.items()
    }


def _check_free_of_delays(emits: Mapping[str, Function], jumps: Mapping[str, Function]) -> None:
    """Refuse a function of a delay or a pulse that takes a delayed sum itself."""
    for name, fn in (*emits.items(), *jumps.items()):
        for delayed in emits.keys() & _arguments(fn).keys():
            raise ValueError(
                f"the function of {name!r} takes {delayed!r}, which is a delayed sum; "
                "let it take states and parameters only"
            )


def _parameters(functions: list[Function], others: list[str]) -> dict[str, inspect.Parameter]:
    """Return all the arguments but those `others`, each with the default that any function has."""
    parameters: dict[str, inspect.Parameter] = {}
    for p in (p for fn in functions for p in _arguments(fn).values() if p.name not in others):
        earlier = parameters.setdefault(p.name, p.replace(kind=p.KEYWORD_ONLY))
        if earlier.default is p.empty:
            parameters[p.name] = earlier.replace(default=p.default)
        elif p.default is not p.empty and not _are_alike(p.default, earlier.default):
            raise ValueError(
                f"{p.name} has the default {brief(earlier.default)} in one function and "
                f"{brief(p.default)} in another, but it is one parameter of the model; "
                "rename one of them, or give it one default"
            )
    return parameters


def _are_alike(a: Setting, b: Setting) -> bool:
    """Say whether two defaults have the same value."""
    return a is b or np.array_equal(a, b) or fingerprint(a) == fingerprint(b)  # type: ignore[arg-type]


def _listed(option: str, names: Names | None) -> tuple[str, ...]:
    """Return one name, several or None as a tuple. Refuse a bad or a repeated name."""
    listed = () if names is None else (names,) if isinstance(names, str) else names
    if not isinstance(listed, tuple | list):
        raise TypeError(f"{option} is {brief(names)}; give a name or a tuple of names")
    for name in listed:
        check_name(name)
    if len(set(listed)) < len(listed):
        raise ValueError(f"{option} is {brief(names)}; list each name once")
    return tuple(listed)


def _names(
    owner: str, option: str, kind: str, names: Names | None, known: Collection[str]
) -> tuple[str, ...]:
    """Return an option's names as a tuple. Refuse one that is not among those `known`."""
    listed = _listed(option, names)
    check_names(f"{option}: {owner}", kind, listed, known, error=ValueError)
    return listed


def _dims(
    owner: str, dims: Mapping[str, Names] | None, states: Sequence[str], others: Sequence[str]
) -> dict[str, tuple[str, ...]]:
    """Return the checked `dims=`: for each array, the names of its dimensions."""
    given = _mapping("dims", dims, '{"S": "age"}')
    _names(owner, "dims", "state or parameter", list(given), [*states, *others])
    for name, own in given.items():
        if isinstance(own, tuple | list) and len(set(map(str, own))) < len(own):
            raise ValueError(
                f"dims[{name!r}] is {brief(own)}; give the columns another name than the rows, "
                'as in ("age", "contact"). If their labels are the same, so is their order'
            )
    checked = {name: _listed(f"dims[{name!r}]", own) for name, own in given.items()}
    for dim in {dim for own in checked.values() for dim in own} & set(states):
        raise ValueError(f"dims has the dimension {dim!r}, which is a state too; rename one")
    return {name: own for name, own in checked.items() if own}


def _coords(coords: Mapping[str, ArrayLike] | None, dims: Mapping[str, Sequence[str]]) -> Labels:
    """Return the checked `coords=`: for some dimensions, their labels."""
    given = _mapping("coords", coords, '{"stage": range(40)}')
    known = dict.fromkeys(dim for own in dims.values() for dim in own)
    check_names("coords: dims", "dimension", given, known, error=ValueError)
    return {dim: checked_labels(f"coords[{dim!r}]", labels) for dim, labels in given.items()}


def _check_counters(specification: Specification) -> None:
    """Refuse a counter that is infected too, and a model that has only counters."""
    counters = specification.counters
    for name in set(counters) & set(specification.infected):
        raise ValueError(f"counters and infected both have {name!r}; list it in one of them")
    if len(counters) == len(specification.states):
        raise ValueError("counters has every state, so nothing is left to count; list fewer")
