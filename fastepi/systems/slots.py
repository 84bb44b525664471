"""How a response, built in or a user's own, fits into a slot of a system."""

import inspect
import itertools
from collections.abc import Callable, Collection
from types import FunctionType
from typing import ClassVar, NamedTuple, TypeAlias

import numpy as np

from .._types import Bools, Floats
from ..checks import Number, brief, highest, lowest
from ..compiler.jit.leaf import Leaf
from ..parameters.record import Record, record
from ..parameters.terms import Parameter, coefficient, trough

Least: TypeAlias = Number | Floats  # a constant's least value over time, in each cell
Forms: TypeAlias = dict[str, Callable[..., float]]  # a function for each kind of slot that it fits

# An incidence is tried at these (X, N), in shares and in head counts, to see that it needs I.
_TRIAL_POPULATIONS = tuple(itertools.product((0.37, 13.0), (17.0, 1e6)))

# Each kind of slot, with the states that its function takes.
KINDS = {
    "predation": ("S", "I", "P"),
    "loss": ("S", "I", "P"),
    "incidence": ("X", "I", "N"),
    "factor": ("I",),
    "recovery": ("I",),
    "growth": ("X",),
}


class Law(NamedTuple):
    """A response in a slot. `fn` takes the slot's states, then the values of `names`."""

    fn: Callable[..., float]
    names: tuple[str, ...] = ()
    source: "type[BuiltIn] | None" = None  # None for a slot's default, and for a user's own
    custom: bool = False

    def check(self, least: Callable[[str], Least]) -> None:
        """Refuse constants whose least values over time make no sense together."""
        if self.source:
            self.source._check(*map(least, self.names))


class BuiltIn(Record):
    """A built-in response. Its fields are coefficients."""

    _forms: ClassVar[Forms]
    _signed: tuple[str, ...] = ()  # the constants that may be negative

    def __post_init__(self) -> None:
        """Make each field a checked coefficient, and check them together if that can be done."""
        for name, value in vars(self).copy().items():
            label = f"{self._name()}'s {name}"
            self._set(**{name: coefficient(label, value, name in self._signed)})
        if (least := _least_over_time(self._arguments().values())) is not None:
            self._check(*least)

    @staticmethod
    def _check(*least: Least) -> None:
        """Refuse these least values of its constants, if they make no sense."""

    @staticmethod
    def _meets_hypotheses(*least: Floats) -> bool | Bools:
        """Say in which cells it has the shape that EcoEpi's or SIRVS's theorem asks for."""
        return True


@record(init=False)
class Response(Record):
    """Your own response for a slot of a built-in system, with constants that can vary or be swept.

    A response without constants can be given as a plain function. The papers' theorems are not
    claimed for either.

    Parameters
    ----------
    fn : callable
        A function of floats. It takes the slot's states, then the value of each coefficient.
    *coefficients
        Numbers, axes or coefficients such as `Seasonal`.

    Examples
    --------
    >>> import fastepi as fe
    >>> def holling3(S, I, P, m):
    ...     return S * S / (m + S * S)
    >>> fe.Response(holling3, fe.axis("m", [0.5, 2]))
    Response(fn=holling3, coefficients=[<m: 2 values, 0.5 to 2>])
    """

    fn: Callable[..., float]
    coefficients: tuple[Parameter, ...]

    def __init__(self, fn: Callable[..., float], *coefficients: Parameter) -> None:
        if not is_function(fn):
            raise TypeError(
                f"Response's fn is {brief(fn)}; give a function made with def or lambda"
            )
        checked = (coefficient("a coefficient of Response", x, True) for x in coefficients)
        self._set(fn=fn, coefficients=tuple(checked))


# What a user may put in a slot. None leaves its default.
Filling: TypeAlias = BuiltIn | Response | Callable[..., float] | None


def _least_over_time(constants: Collection[Parameter]) -> list[Number] | None:
    """Return each constant's least value over time; None if only a run can tell one."""
    known = [least for least in map(trough, constants) if least is not None]
    return known if len(known) == len(constants) else None


def is_function(fn: object) -> bool:
    """Say whether `fn` is a Python function, or numba's wrapper of one."""
    return isinstance(getattr(fn, "py_func", fn), FunctionType)


def resolve(
    slot: str, kind: str, response: Filling
) -> tuple[Law, dict[str, tuple[Parameter, bool]]]:
    """Return the law for a slot, and its constants by name, each with whether it is signed."""
    if isinstance(response, BuiltIn) and kind in response._forms:
        values = response._arguments().items()
        constants = {f"{slot}.{name}": (x, name in response._signed) for name, x in values}
        return Law(response._forms[kind], tuple(constants), type(response)), constants
    if callable(response) and is_function(response):
        response = Response(response)
    if not isinstance(response, Response):
        fitting = [f"fe.{c.__name__}(...), " for c in BuiltIn.__subclasses__() if kind in c._forms]
        raise TypeError(
            f"{slot} cannot be {brief(response)}; give {''.join(fitting)}"
            f"a function of ({', '.join(KINDS[kind])}) or fe.Response(fn, ...)"
        )
    _check_function(slot, kind, response)
    constants = {f"{slot}.arg{k}": (x, True) for k, x in enumerate(response.coefficients)}
    return Law(response.fn, tuple(constants), custom=True), constants


def _check_function(slot: str, kind: str, response: Response) -> None:
    """Refuse a user's response with wrong arguments, or that cannot compile or fails at I = 0."""
    fn, count = response.fn, len(KINDS[kind]) + len(response.coefficients)
    plain = getattr(fn, "py_func", fn)
    try:
        inspect.signature(plain).bind(*range(count))
    except TypeError:
        raise TypeError(
            f"{slot} is {brief(fn)}{inspect.signature(plain)}, but must take "
            f"({', '.join(KINDS[kind])}) and then one value for each of its "
            f"{len(response.coefficients)} coefficient(s); give those as fe.Response(fn, ...)"
        ) from None
    Leaf(lambda args: fn(*args), packed=count, blame=plain).compile()

    least = _least_over_time(response.coefficients)
    if least is None:
        return  # a step that breaks the rule shows as no growth rate
    for constants in (lowest, highest):
        _check_at_zero(slot, kind, plain, [np.float64(constants(x)) for x in least])


def _check_at_zero(slot: str, kind: str, fn: Callable[..., float], constants: list[float]) -> None:
    """Refuse a factor that is not positive at I = 0, and an incidence that is not 0 there."""
    zero = np.float64(0)
    with np.errstate(all="ignore"):
        if kind == "factor" and not (value := fn(zero, *constants)) > 0:
            raise ValueError(
                f"{slot} is the factor f in f(I)*I and needs f(0) > 0, but {brief(fn)}(0) is "
                f"{value}; leave out the factor I"
            )
        for X, N in _TRIAL_POPULATIONS if kind == "incidence" else ():
            if (value := fn(np.float64(X), zero, np.float64(N), *constants)) != 0:
                raise ValueError(
                    f"{slot} gives new infections and must be 0 at I = 0, but "
                    f"{brief(fn)}({X}, 0, {N}) is {value}; include the factor I"
                )
