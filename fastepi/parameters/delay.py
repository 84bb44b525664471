"""How far back a delay reads: weights by step, a distribution in time, or one fixed lag."""

from collections.abc import Callable, Sequence, Sized
from typing import TypeAlias

import numpy as np
import xarray as xr
from numpy.typing import ArrayLike

from ..checks import Number, brief, highest, listed, lowest, nonnegative, number_or_array, positive
from ..compiler.source.snapshot import bound_now
from .lines import ByStep, DelayLine, Distributed, Fixed
from .record import Record, record
from .terms import Part, one_number

MAX_STEPS = 10**6
_TRIAL_STEPS = 256  # in which a distribution is cut, to see that it is one
_SUMS_TO = 1e-9  # how near 1 the weights must sum


@record()
class Delay(Record):
    """A distributed delay that keeps its length in time as h is swept.

    Step j gets the distribution's mass within h/2 of j*h.

    Parameters
    ----------
    cdf : callable
        The distribution function of the delay, such as ``scipy.stats.gamma(3).cdf``.
    tau : float, axis or array
        The longest delay. The distribution is cut there, and scaled to a mass of 1.

    Examples
    --------
    >>> import numpy as np
    >>> import fastepi as fe
    >>> def exponential(t):
    ...     return 1 - np.exp(-t / 3)
    >>> fe.Delay(exponential, tau=20)
    Delay(cdf=exponential, tau=20.0)
    """

    cdf: Callable[..., ArrayLike]
    tau: Part

    def __post_init__(self) -> None:
        if not callable(self.cdf):
            raise TypeError(f"Delay's cdf is {brief(self.cdf)}; give a function of time")
        self._set(tau=number_or_array("Delay's tau", self.tau, positive))
        taus = np.unique([lowest(self.tau), highest(self.tau)])
        Distributed((), self.cdf).weights(taus / _TRIAL_STEPS, [taus])


@record()
class Lag(Record):
    """One fixed delay. Where h does not divide it, the two nearest steps share it linearly.

    Parameters
    ----------
    tau : float, axis or array
        The delay, in the model's unit of time. An array has one for each element of the delay.

    Examples
    --------
    >>> import fastepi as fe
    >>> @fe.model(states="x", delays={"earlier": lambda x: x})
    ... def fibonacci(x, earlier):
    ...     return x + earlier
    >>> fe.simulate(fibonacci(earlier=fe.Lag(1)), {"x": 1}, t_end=5).x.values
    array([ 1.,  2.,  3.,  5.,  8., 13.])
    """

    tau: Part

    def __post_init__(self) -> None:
        self._set(tau=number_or_array("Lag's tau", self.tau, nonnegative))


AnyDelay: TypeAlias = Delay | Lag | Sequence[Number]


def checked_delay(name: str, delay: AnyDelay) -> AnyDelay:
    """Return a Delay or a Lag as it is, or a list of weights as a tuple that sums to 1."""
    if isinstance(delay, Delay | Lag):
        return delay
    if not np.iterable(delay) or isinstance(delay, xr.DataArray):
        raise TypeError(
            f"{name} is {brief(delay)}; give fe.Lag(tau), fe.Delay(cdf, tau) or a list of weights"
        )
    if isinstance(delay, Sized):
        check_length(name, len(delay) - 1)
    weights = listed(name, delay, nonnegative)
    total = sum(weights)
    worst = max(lowest(total), highest(total), key=lambda x: abs(x - 1))
    if abs(worst - 1) > _SUMS_TO:
        raise ValueError(
            f"the weights in {name} sum to {worst:.12g}, not 1; divide them by their sum"
        )
    return weights


def check_length(name: str, steps: float) -> None:
    """Refuse a delay that reaches back more than `MAX_STEPS` steps."""
    if steps > MAX_STEPS:
        raise ValueError(
            f"{name} reaches back {steps:,.0f} steps, and the limit is {MAX_STEPS:,}; "
            "use a larger h or a shorter delay"
        )


def split_delay(name: str, delay: AnyDelay) -> tuple[DelayLine, dict[str, Number]]:
    """Return a checked delay as a delay line, and its numbers by their keys."""
    key = f"{name}.tau"
    if isinstance(delay, Delay):
        return Distributed((key,), bound_now(delay.cdf)), {key: one_number(name, delay.tau)}
    if isinstance(delay, Lag):
        return Fixed((key,)), {key: one_number(name, delay.tau)}
    swept: dict[str, Number] = {
        f"{name}.weight{j}": p for j, p in enumerate(delay) if not isinstance(p, float)
    }
    fixed = np.array([p if isinstance(p, float) else np.nan for p in delay])
    return ByStep(tuple(swept), fixed), swept
