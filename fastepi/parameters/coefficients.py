"""Coefficients given by a formula: `Seasonal`, `Cycle` and `Function`."""

from collections.abc import Callable, Sequence
from typing import Any, Self

import numpy as np
import xarray as xr
from numpy.typing import ArrayLike

from ..checks import Number, brief, listed, number, number_or_array, positive
from ..compiler.source.snapshot import bound_now
from .record import record
from .terms import Coefficient, Part, Parts
from .waves import CalledWave, CosineWave, StepWave, TimeWave

# Shares of a period at which a Function is tried. Multiples of the golden ratio never fall into
# step with it, or on a round time at which it might jump.
_TRIALS = np.arange(1, 98) * 0.6180339887498949 % 1


@record()
class Seasonal(Coefficient):
    """A parameter that follows a cosine: ``mean * (1 + amplitude * cos(2 pi t / period + phase))``.

    Each number may be an axis, and for a parameter that is an array, an array.

    Parameters
    ----------
    mean : float
        Its mean over a period.
    amplitude : float
        Its swing as a share of the mean. From -1 to 1 it never changes sign.
    period : float
        In the model's unit of time.
    phase : float, default 0
        In radians. At 0 the peak is at t = 0.

    Examples
    --------
    >>> import fastepi as fe
    >>> fe.Seasonal(1800, 0.2, period=1)
    Seasonal(mean=1800.0, amplitude=0.2, period=1.0, phase=0.0)
    """

    mean: Part
    amplitude: Part
    period: Part
    phase: Part = 0
    _numbers = ("mean", "amplitude", "period", "phase")

    def __post_init__(self) -> None:
        for name in self._numbers:
            check = positive if name == "period" else number
            self._set(**{name: number_or_array(f"Seasonal's {name}", getattr(self, name), check)})

    def _parts(self) -> Parts:
        shape = {"period": self.period, "phase": self.phase}
        return Parts(self.mean, CosineWave(), shape, self.amplitude)


@record()
class Cycle(Coefficient):
    """A parameter that steps through a list, again and again, as school terms do.

    Its value is ``scale * values[floor(t / dt) mod len(values)]``. Each number may be an axis, and
    for a parameter that is an array, an array.

    Parameters
    ----------
    values : list of float
        The value in each piece of a period.
    dt : float, default 1
        The length of a piece. The period is ``len(values) * dt``.
    scale : float, default 1
        A factor for all the values. Sweep this rather than each of them.

    Examples
    --------
    >>> import fastepi as fe
    >>> fe.Cycle([1.25, 1.25, 1.25, 0.75], dt=0.25, scale=800)
    Cycle(values=[1.25, 1.25, 1.25, 0.75], dt=0.25, scale=800.0)
    """

    values: Sequence[Part]
    dt: Part = 1
    scale: Part = 1
    _numbers = ("scale", "values", "dt")

    def __post_init__(self) -> None:
        self._set(
            values=listed("Cycle's values", self.values, number_or_array),
            dt=number_or_array("Cycle's dt", self.dt, positive),
            scale=number_or_array("Cycle's scale", self.scale),
        )

    def _parts(self) -> Parts:
        shape = {"dt": self.dt}
        source_of: dict[int, int] = {}  # an axis that stands for many pieces is one number
        for k, x in enumerate(self.values):
            if not isinstance(x, float) and id(x) not in source_of:
                source_of[id(x)] = len(shape)
                shape[f"value{k}"] = x
        values = tuple(x if isinstance(x, float) else 0.0 for x in self.values)
        sources = tuple(source_of.get(id(x), 0) for x in self.values)
        return Parts(self.scale, StepWave(values, sources), shape)


@record(init=False)
class Function(Coefficient):
    """A parameter that is any function of time.

    Parameters
    ----------
    fn : callable
        ``fn(t, *args)`` takes a NumPy array of times and returns a value for each.
    *args : optional
        Further arguments of `fn`. One that is an axis is swept, and reaches `fn` as one float.
    period : float, optional
        Give it if `fn` has one: thresholds then need no `t_end`, and theorems can apply. It is
        checked against the values, over the whole of each run.

    Examples
    --------
    >>> import numpy as np
    >>> import fastepi as fe
    >>> def lockdown(t, cut):
    ...     return 0.3 * np.where(t < 60, 1, 1 - cut)
    >>> fe.Function(lockdown, fe.axis("cut", [0.2, 0.5]))
    Function(fn=lockdown, args=[<cut: 2 values, 0.2 to 0.5>])
    """

    fn: Callable[..., ArrayLike]
    args: tuple[object, ...]
    period: Number | None
    _numbers = ()

    def __init__(
        self, fn: Callable[..., ArrayLike], *args: object, period: Number | None = None
    ) -> None:
        if not callable(fn):
            raise TypeError(f"Function's fn is {brief(fn)}; give a function of time")
        period = None if period is None else positive("Function's period", period)
        self._set(fn=fn, args=tuple(map(_argument, args)), period=period)
        if period is not None:
            self._check_period()

    def _check_period(self) -> None:
        """Refuse a period after which `fn` does not repeat, in the first cell of any sweep."""
        _, wave, numbers, _ = self._parts()
        assert isinstance(wave, CalledWave)
        first_cell = [float(np.asarray(x).flat[0]) for x in numbers.values()]
        period = first_cell[0]
        if len(wave.departures(period * _TRIALS + period, 0, first_cell)):
            raise ValueError(
                f"Function's period is {period:g}, but {brief(self.fn)} does not repeat after "
                "that time; correct the period, or leave it out"
            )

    def _arguments(self) -> dict[str, Any]:
        """Return the arguments for results and messages, without what could hold a password."""
        return super()._arguments() | {"args": tuple(map(_shown, self.args))}

    def _parts(self) -> Parts:
        swept = {f"arg{k}": x for k, x in enumerate(self.args) if isinstance(x, xr.DataArray)}
        fixed = {k: x for k, x in enumerate(self.args) if not isinstance(x, xr.DataArray)}
        period = {} if self.period is None else {"period": self.period}
        return Parts(1.0, CalledWave(bound_now(self.fn), fixed, bool(period)), {**period, **swept})

    def _with_numbers(self, change: Callable[[Part], Part]) -> Self:
        """Return a copy with `change` applied to each DataArray. Others reach `fn` whole."""
        twin = super()._with_numbers(change)
        period, *args = (
            change(x) if isinstance(x, xr.DataArray) else x for x in (self.period, *self.args)
        )
        twin._set(period=period, args=tuple(args))
        return twin


def _argument(value: object) -> object:
    """Return an argument of a Function, checked if it is a number and copied if it is an array."""
    if isinstance(value, xr.DataArray | float):
        return number("an argument of Function", value)
    return value.copy() if isinstance(value, np.ndarray) else value


def _shown(argument: object) -> object:
    """Return numbers as they are, and for anything else only the name of its type."""
    if type(argument) in (list, tuple):
        return [_shown(item) for item in argument]  # type: ignore[attr-defined]
    is_array = isinstance(argument, xr.DataArray | np.ndarray | np.generic)
    is_numeric = is_array and argument.dtype.kind in "biuf"  # type: ignore[attr-defined]
    is_plain = argument is None or type(argument) in (bool, int, float)
    return argument if is_numeric or is_plain else f"<{type(argument).__name__}>"


@record()
class TheTime(Coefficient):
    """What a model's `t` is, unless it is given a value."""

    _numbers = ()

    def _parts(self) -> Parts:
        return Parts(1.0, TimeWave())
