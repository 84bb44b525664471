"""Turn `save_every` or `save_at` into the times at which `simulate` saves the state."""

from fractions import Fraction

import numpy as np
from numpy.typing import ArrayLike

from .._types import Floats
from ..batch.keys import H
from ..checks import check_limit, flat, highest, positive, scalar, warn
from ..parameters import clock
from ..parameters.axes import snapped
from ..sweep.call import Call
from ..sweep.limits import MAX_SAVED

_LEAST_TIMES = 200  # that a solution saves by default
_SIMPLE_FRACTION = 10**4  # its greatest denominator


def saved_times(call: Call, save_every: float | None, save_at: ArrayLike | None) -> Floats:
    """Return the times to save: those of `save_at`, or one every `save_every` or largest h."""
    assert call.t_end is not None
    if save_at is None:
        if save_every is None and not highest(call.plan.numbers[H]):
            return _round_times(call.t0, call.t_end)
        every = highest(call.plan.numbers[H]) if save_every is None else save_every
        times = _even_times(call.t0, call.t_end, every)
        if save_every is not None and len(times) > 1 and call.plan.scheme == "map":
            _warn_if_between_steps(call, float(every))
        return times
    if save_every is not None:
        raise ValueError("save_every and save_at are both given; give only one")
    return _listed_times(call.t0, call.t_end, save_at)


def _round_times(t0: float, t_end: float) -> Floats:
    """Return t0, t_end, and a few hundred round times between them."""
    if not (most := (t_end - t0) / _LEAST_TIMES):
        return np.array([t0])
    every = max(
        x for x in np.array([1, 2, 5]) * 10 ** np.floor(np.log10(most)) if x <= most * (1 + 1e-9)
    )
    times = snapped(every * np.arange(np.floor(t0 / every), np.ceil(t_end / every)))
    is_inside = (times > t0 + clock.slack(t0, every)) & (times < t_end - clock.slack(t_end, every))
    return np.r_[t0, times[is_inside], t_end]


def _warn_if_between_steps(call: Call, every: float) -> None:
    """Warn if some h does not divide `every`, so that saved times fall between its steps."""
    h = np.ravel(call.step_or_infinity)
    if len(uneven := h[np.abs(every / h - np.rint(every / h)) > clock.slack(every / h)]):
        warn(
            f"save_every is {every:g}, which h = {uneven[0]:g} does not divide, so a saved state "
            "is that of the last step before its time; choose a multiple of h",
            UserWarning,
        )


def _even_times(t0: float, t_end: float, save_every: float) -> Floats:
    """Return the times from t0 to t_end that are `save_every` apart."""
    every = float(positive("save_every", scalar("save_every", save_every)))
    count = float(clock.steps_until(t_end, t0, every))
    check_limit("the number of saved times", count, MAX_SAVED, "raise save_every")
    # A run that goes on from a saved time must come to the very same floats as the whole run. So
    # where t0 is a simple fraction of `every`, the times are counted from 0.
    offset = Fraction(t0 / every).limit_denominator(_SIMPLE_FRACTION)
    if abs(float(offset) * every - t0) > clock.last_digits(t0, 0):
        return snapped(t0 + every * np.arange(int(count) + 1))
    parts = offset.numerator + float(offset.denominator) * np.arange(1, int(count) + 1)
    return snapped(np.append(t0, every * (parts / offset.denominator)))


def _listed_times(t0: float, t_end: float, save_at: ArrayLike) -> Floats:
    """Return `save_at` as an array, and refuse times that do not rise or lie outside the run."""
    times = flat("save_at", np.atleast_1d(save_at))
    check_limit("the length of save_at", len(times), MAX_SAVED, "save fewer times")
    times = snapped(times.astype(float)) if times.dtype.kind == "f" else times.astype(float)
    if (times[1:] <= times[:-1]).any():
        raise ValueError("save_at does not rise; sort it, and list each time once")
    for t in times[0], times[-1]:
        if not t0 - clock.slack(t0, 0) <= t <= t_end + clock.slack(t_end, 0):
            raise ValueError(
                f"save_at has the time {t:g}; keep it from {t0:g} to t_end = {t_end:g}"
            )
    return times
