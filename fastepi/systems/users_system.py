"""A user's system with values for its parameters, and how its `Equations` are put together."""

import inspect
import math
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any, Literal, TypeAlias
from weakref import WeakKeyDictionary

import numpy as np
import xarray as xr
from numpy.typing import ArrayLike

from ..checks import (
    SWEEP_OR_DIMS,
    brief,
    check_limit,
    check_names,
    highest,
    is_from_pandas,
    lowest,
    number_or_array,
    quietly,
    warn,
)
from ..compiler.graph.graph import Shape
from ..compiler.lower.rule import Rule
from ..compiler.trace.reading import rule_of
from ..parameters.coefficients import Seasonal, TheTime
from ..parameters.delay import AnyDelay, checked_delay
from ..parameters.schedules import At, Every, Triggered, When, checked_schedule, split_schedule
from ..parameters.terms import Coefficient, Term, coefficient, split
from .array_delays import by_element
from .array_parameters import ArrayAssembly, parts_of, with_parts
from .dimensions import with_dims
from .equations import Delayed, Equations
from .inspection import check_counters
from .labels import Given, Labels, find_labels
from .mean_field import checked_mean_field
from .system import Assembled, Starts, System
from .triggers import level_key, triggered

Function: TypeAlias = Callable[..., ArrayLike | Sequence[ArrayLike]]
# What building a model may give a name: a parameter, a delay's weights or a pulse's times.
Setting: TypeAlias = ArrayLike | Coefficient | AnyDelay | Every | At | When

# Each element is handled by itself in Python, so more would make every call slow.
MAX_ELEMENTS = 1024  # of all the states
MAX_RINGS = 256  # elements of all the delays
# numba and LLVM take seconds for so many named states, and a minute for eight times as many.
_MOST_FOR_NUMBA = 128


@dataclass(frozen=True, eq=False)
class Specification:
    """A decorator's function and options, checked."""

    name: str
    kind: Literal["step", "field"]
    fn: Function
    states: tuple[str, ...]
    parameters: tuple[str, ...]
    infected: tuple[str, ...]
    transmission: tuple[str, ...]
    signed: tuple[str, ...]
    counters: tuple[str, ...]
    dims: Mapping[str, tuple[str, ...]]
    coords: Labels
    delays: Mapping[str, Function]
    pulses: Mapping[str, Function]

    @property
    def dimensions(self) -> list[str]:
        return list(dict.fromkeys(dim for own in self.dims.values() for dim in own))


# The equations of a model whose parameters are all single numbers depend on its code alone.
_of_plain_numbers: WeakKeyDictionary[Specification, Equations] = WeakKeyDictionary()


class UsersSystem(System):
    """A user's own system, with a checked value for each parameter, delay and pulse."""

    _specification: Specification
    _values: dict[str, Any]  # of the parameters, the delays and the pulses

    def __init__(self, specification: Specification, given: Mapping[str, Any]) -> None:
        dims = specification.dims
        values = {x: _checked(x, given[x], dims.get(x, ())) for x in specification.parameters}
        values |= {name: checked_delay(name, given[name]) for name in specification.delays}
        values |= {name: checked_schedule(name, given[name]) for name in specification.pulses}
        self._set(**{name: x for name, x in values.items() if not name.startswith("_")})
        self._set(_specification=specification, _values=values)
        for name in set(specification.transmission) - set(dims):
            _warn_if_negative(name, values[name])
        if not (self._is_plain and specification in _of_plain_numbers):
            self._check_if_sized()

    @property
    def _is_plain(self) -> bool:
        """Whether it has no array, delay or pulse, and every parameter but `t` is one number."""
        values = self._values.items()
        return not self._specification.dims and all(
            isinstance(x, TheTime if name == "t" else float) for name, x in values
        )

    def mean_field(self) -> System:
        twin = object.__new__(_MeanField)
        twin._set(**vars(self))
        with quietly():
            twin._check_if_sized()
        return twin

    def _check_if_sized(self) -> None:
        """Assemble it once, so that a mistake shows now, unless an array still lacks its size."""
        labels = self._labels(starts=())
        if len(labels) == len(self._specification.dimensions):
            self._assembled(labels)

    def _name(self) -> str:
        return self._specification.name

    def _arguments(self) -> dict[str, Setting]:
        return dict(self._values)

    def _equations(self, starts: Starts = ()) -> Assembled:
        """Return its equations and numbers. The `starts` may tell the size of an array."""
        labels = self._labels(starts)
        for dim in (dim for dim in self._specification.dimensions if dim not in labels):
            raise ValueError(
                f"no value tells the size of {self._name()}'s dimension {dim!r}; give an array "
                f"along it, or coords={{{dim!r}: range(n)}} in the decorator"
            )
        return self._assembled(labels)

    def _assembled(self, labels: Labels) -> Assembled:
        """Return its equations and numbers, for arrays with these labels.

        A function of very many numbers is traced like one of arrays, if it can be.
        """
        specification = self._specification
        if not specification.dims and len(specification.states) > _MOST_FOR_NUMBA:
            try:
                return _Assembler(self, labels, is_traced=True).assemble()
            except (TypeError, ValueError) as error:
                assembled = _Assembler(self, labels, is_traced=False).assemble()
                place = str(error).partition("\n")[2]
                warn(
                    f"{self._name()} has {len(specification.states)} states, and may take a minute "
                    f"to compile; it would take seconds with this line in a helper\n{place}",
                    UserWarning,
                )
                return assembled
        if not self._is_plain:
            return _Assembler(self, labels, is_traced=bool(specification.dims)).assemble()
        known = _of_plain_numbers.get(specification)
        if not known or known.rules != [rule_of(specification.fn, dict.fromkeys(known.states, ()))]:
            known = _Assembler(self, labels, is_traced=False).assemble().equations
            _of_plain_numbers[specification] = known
        return Assembled(known, self._values | ({"t": 1.0} if "t" in self._values else {}))

    def _labels(self, starts: Starts) -> Labels:
        """Return the labels of each dimension whose size `coords` or any value tells."""
        specification = self._specification
        of_states = {dim for x in specification.states for dim in specification.dims.get(x, ())}
        values = self._arrays(starts)
        return find_labels(specification.dimensions, specification.coords, values, of_states)

    def _arrays(self, starts: Starts) -> Iterator[Given]:
        """Yield the values that may give a dimension its size and labels, the parameters first."""
        specification = self._specification
        dims = specification.dims
        for name in (name for name in specification.parameters if name in dims):
            for part in parts_of(self._values[name]):
                yield name, dims[name], part
        for name in specification.delays:
            tau = getattr(self._values[name], "tau", 0.0)
            of_states = {
                dims[x] for x in specification.states if len(dims.get(x, ())) == np.ndim(tau) > 0
            }
            if name in dims or (is_from_pandas(tau) and len(of_states) == 1):
                own = dims.get(name) or of_states.pop()
                yield name, own, with_dims(name, tau, own)
            elif isinstance(tau, xr.DataArray):
                yield name, [dim for dim in specification.dimensions if dim in tau.dims], tau
        for start in starts:
            for name in (name for name in specification.states if name in dims and name in start):
                label = f"the start of {name}"
                yield (
                    label,
                    dims[name],
                    with_dims(label, number_or_array(label, start[name]), dims[name]),
                )


class _MeanField(UsersSystem):
    """A user's system whose equations have means in place of draws."""

    def _name(self) -> str:
        return f"{self._specification.name}.mean_field"

    def _assembled(self, labels: Labels) -> Assembled:
        equations, numbers = super()._assembled(labels)
        return Assembled(
            checked_mean_field(replace(equations, name=self._specification.name)), numbers
        )


def _checked(name: str, value: Setting, dims: Sequence[str]) -> Setting:
    """Return the checked value of a parameter that has these dimensions, or none."""
    if not dims and isinstance(value, list | tuple | np.ndarray) and np.size(value) > 1:
        raise TypeError(f"{name} is {brief(value)}; {SWEEP_OR_DIMS}")
    if not dims or callable(value):
        return coefficient(name, value, signed=True)
    array = value if isinstance(value, Coefficient) else number_or_array(name, value)
    return with_parts(array, lambda part: with_dims(name, part, dims))


def _warn_if_negative(name: str, transmission: Setting) -> None:
    """Warn of a seasonal transmission whose amplitude makes it negative.

    Other parameters may well be negative. Here it is most often a percentage for a share.
    """
    if isinstance(transmission, Seasonal) and lowest(transmission.mean) > 0:
        swing = highest(np.abs(transmission.amplitude))
        if swing > 1:
            warn(
                f"{name} is the transmission, and its amplitude of {swing:g} makes it negative for "
                "part of each period; the amplitude is a share of the mean, such as 0.25",
                UserWarning,
            )


class _Assembler(ArrayAssembly):
    """Puts a user's `Equations` together.

    It reads the functions afresh, since their globals may have changed.
    """

    def __init__(self, system: UsersSystem, labels: Labels, is_traced: bool) -> None:
        super().__init__(labels)
        self.system = system
        self.is_traced = is_traced
        self.specification = system._specification
        self.shapes = {
            name: tuple(len(labels[dim]) for dim in dims)
            for name, dims in self.specification.dims.items()
        }
        self.state_shapes = {name: self.shapes.get(name, ()) for name in self.specification.states}

    def assemble(self) -> Assembled:
        """Add the parameters, read the functions, and return the equations and numbers."""
        specification, values = self.specification, self.system._values
        elements = sum(map(math.prod, self.state_shapes.values()))
        check_limit("the number of elements in the states", elements, MAX_ELEMENTS, "merge groups")
        for name in specification.parameters:
            dims = specification.dims.get(name, ())
            self.add_parameter(
                name, values[name], dims, scalable=name in specification.transmission
            )

        emits = {name: self._rule(fn, None) for name, fn in specification.delays.items()}
        delays = tuple(self._delayed(name, emit) for name, emit in emits.items())
        rings = sum(delayed.size for delayed in delays)
        check_limit("the number of delayed elements", rings, MAX_RINGS, "delay a sum of them")
        rule = self._rule(specification.fn, self.state_shapes)
        pulses = {name: self._pulse(name, fn) for name, fn in specification.pulses.items()}
        if specification.counters:
            named = [(specification.name, rule)]
            named += [(specification.pulses[name].__name__, x) for name, x in pulses.items()]
            check_counters(specification.counters, specification.states, named, emits)

        return self.finish(
            self.system,
            states={name: name for name in specification.states},
            infected=specification.infected,
            transmission=tuple(
                term
                for name in specification.transmission
                for term in self.elementwise.get(name, [name])
            ),
            delays=delays,
            pulses=pulses,
            counters=specification.counters,
            signed=specification.signed,
            dims=specification.dims,
            labels=self.labels,
            elementwise=self.elementwise,
            constants=self.constants,
            choosers=self.choosers,
            users_own=True,
            **{specification.kind: rule},
        )

    def _pulse(self, name: str, fn: Function) -> Rule:
        """Add the numbers that say when a pulse fires, and return its rule."""
        timing, specification = self.system._values[name], self.specification
        jump = self._rule(fn, self.state_shapes, is_pulse=True)
        if not isinstance(timing, When):
            self.add(*split_schedule(name, timing))
            return jump

        of, owner = timing.of, f"{name}'s When: {specification.name}"
        if isinstance(of, str):
            check_names(owner, "state", [of], specification.states, error=ValueError)
        else:
            known, taken = (
                [*specification.states, *specification.parameters],
                inspect.signature(of).parameters,
            )
            check_names(owner, "state or parameter", taken, [*known, "t"], error=ValueError)
            if "t" in taken and "t" not in known:
                self.add(*split("t", TheTime(), True))
        self.add(Term(name, Triggered()), {name: 1.0})
        level = timing.below if timing.above is None else timing.above
        assert level is not None
        self.add(*split(level_key(name), level, True))
        quantity = of if isinstance(of, str) else self._rule(of, None)
        return triggered(name, jump, quantity, timing.below is None, self.state_shapes)

    def _rule(
        self, fn: Function, returns: Mapping[str, Shape] | None, is_pulse: bool = False
    ) -> Rule:
        """Return the rule of a function. It is read at once, so that a mistake in it shows here."""
        has_factor = {name: name in self.terms for name in self.constants}
        rule = rule_of(fn, returns, self.shapes, has_factor if self.is_traced else None, is_pulse)
        _ = rule.graph
        return rule

    def _delayed(self, name: str, emit: Rule) -> Delayed:
        """Return a delayed argument with its weights. It has the shape of what `emit` returns."""
        shape = emit.results[0].shape
        if self.shapes.setdefault(name, shape) != shape:
            raise ValueError(
                f"delays[{name!r}] returns the shape {shape}, but dims gives it "
                f"{self.shapes[name]}; correct the function, or leave the name out of dims"
            )
        dims = self.specification.dims
        alike = [x for x in dims if self.shapes[x] == shape]
        states = [x for x in alike if x in self.specification.states]
        likely = {dims[x] for x in ([name] if name in dims else states or alike)}
        delays = by_element(name, self.system._values[name], shape, likely, self.labels)
        lines = tuple(self.line(label, delay) for label, delay in delays.items())
        return Delayed(name, name, emit, lines, shape)
