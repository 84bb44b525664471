"""A model with values for its parameters, and the parts from which a published one is built."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import fields
from typing import Any, NamedTuple, TypeAlias
from weakref import WeakKeyDictionary

from numpy.typing import ArrayLike

from ..checks import Number, check_names
from ..compiler.lower.rule import Rule
from ..compiler.trace.reading import rule_of
from ..parameters.calendar import on_one_calendar
from ..parameters.delay import AnyDelay, split_delay
from ..parameters.lines import DelayLine, Distributed
from ..parameters.record import Record
from ..parameters.terms import Parameter, Term, coefficient, split
from .equations import Equations
from .slots import Filling, Law, resolve

# A call's values for the states, which may give a dimension its size or its labels.
Starts: TypeAlias = Sequence[Mapping[str, ArrayLike]]


class Assembled(NamedTuple):
    """A model's equations, and the numbers that they refer to."""

    equations: Equations
    numbers: dict[str, Number]  # under the keys that its terms and delays name


class System(Record):
    """A model with values for its parameters."""

    def _equations(self, starts: Starts = ()) -> Assembled:
        """Return its equations, from its code as that stands now, and its numbers."""
        raise NotImplementedError

    def mean_field(self) -> "System":
        """The same model with each draw replaced by its mean, and with no count rounded.

        It takes every deterministic verb. A model that draws nothing is its own mean field.
        """
        if self._equations().equations.random:
            raise ValueError(
                f"a response of {self._name()} draws random numbers; give one that has their mean"
            )
        return self


_assembled: WeakKeyDictionary[System, Assembled] = WeakKeyDictionary()


class Published(System):
    """A built-in system: a dataclass whose fields are rates, unless they are in `_others`."""

    _others: tuple[str, ...] = ()

    def __post_init__(self) -> None:
        """Make each rate a checked coefficient, and check the responses."""
        self._set(**{name: coefficient(name, value) for name, value in self._rates().items()})
        self._equations()  # checks the responses

    def _equations(self, starts: Starts = ()) -> Assembled:
        """Return its equations and numbers, which are kept unless a user's function is in them."""
        assembled = _assembled.get(self) or self._assemble()
        if not _holds_editable_function(assembled.equations):
            _assembled[self] = assembled
        return assembled

    def _assemble(self) -> Assembled:
        """Put its equations and numbers together. Each published system has its own way."""
        raise NotImplementedError

    def _rates(self) -> dict[str, Parameter]:
        """Return its rates by name, but for optional ones that were not given."""
        values = ((f, getattr(self, f.name)) for f in fields(self))  # type: ignore
        given = {f.name: x for f, x in values if x is not None or f.default is not None}
        return {name: x for name, x in given.items() if name not in self._others}


def _holds_editable_function(equations: Equations) -> bool:
    """Say whether the equations call a user's function.

    That is read afresh in each call, since its globals may have changed.
    """
    return (
        equations.custom
        or any(not term.wave.known for term in equations.terms.values() if term.wave)
        or any(isinstance(line, Distributed) for line in equations.lines)
    )


class Assembly:
    """Collects a system's terms, numbers and responses while its `Equations` are put together."""

    def __init__(self, parameters: Mapping[str, Parameter] = {}) -> None:
        self.terms: dict[str, Term] = {}
        self.numbers: dict[str, Number] = {}
        self.laws: dict[str, Law] = {}
        for name, value in parameters.items():
            self.add(*split(name, value))

    def add(self, term: Term, numbers: Mapping[str, Number]) -> None:
        self.terms[term.name] = term
        self.numbers.update(numbers)

    def line(self, label: str, delay: AnyDelay) -> DelayLine:
        """Add the numbers of a delay, and return the line that makes its weights from them."""
        line, numbers = split_delay(label, delay)
        self.numbers.update(numbers)
        return line

    def fill(self, slot: str, kind: str, response: Filling, default: Law | None = None) -> Law:
        """Put `response`, or for None the default, in a slot of this kind, and return its law."""
        if response is None and default:
            self.laws[slot] = default
            return default
        self.laws[slot], constants = resolve(slot, kind, response)
        for name, (value, signed) in constants.items():
            self.add(*split(name, value, signed))
        return self.laws[slot]

    def rule(self, fn: Callable[..., float | tuple[float, ...]], *, returns: int = 1) -> Rule:
        """Return the rule of a published function, which returns so many numbers."""
        tuples = {f"{slot}_args": (len(x.names),) for slot, x in self.laws.items()}
        return rule_of(fn, dict.fromkeys(map(str, range(returns)), ()), tuples)

    def finish(self, system: System, **parts: Any) -> Assembled:
        """Return the equations and numbers. `parts` are the other fields of `Equations`."""
        check_names(system._name(), "state", parts["infected"], parts["states"])
        equations = Equations(
            system._name(), terms=on_one_calendar(self.terms), laws=self.laws, **parts
        )
        return Assembled(equations, self.numbers)
