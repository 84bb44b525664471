"""Before any work: find the pulses that act at t0, and warn of those that cannot act."""

from collections.abc import Sequence

import numpy as np
import xarray as xr

from ..batch.keys import T0, H
from ..checks import highest, lowest, warn
from ..parameters import clock
from ..parameters.schedules import Listed, Regular, Schedule, Triggered
from ..sweep.call import Call
from .starts import Initial, ends_at, spec_of


def with_pulses_at_t0(call: Call, earlier: Initial | xr.Dataset) -> Call:
    """Note the pulses that may act at t0, unless the `earlier` run has had them."""
    numbers = call.plan.numbers
    due = tuple(
        name
        for name, term in call.equations.terms.items()
        if (
            isinstance(term.wave, Triggered)
            or isinstance(term.wave, Listed)
            and term.wave.has(numbers[T0], [numbers[key] for key in term.shape], numbers[H]).any()
        )
        and not _has_had(earlier, name, call.t0)
    )
    return call.with_plan(pulses_at_t0=due) if due else call


def _has_had(earlier: Initial | xr.Dataset, pulse: str, t0: float) -> bool:
    """Say whether `earlier` is the state at t0 of a run in which this pulse acted then."""
    spec = spec_of(earlier)
    if not ends_at(earlier, t0) or spec.get("verb", "simulate") != "simulate":
        return False
    if not spec:  # its values alone were given, which is the way to replay a run
        return True
    schedule = spec["model"]["arguments"].get(pulse)
    if not isinstance(schedule, dict) or schedule.get("type") != "At":
        return isinstance(schedule, dict)
    times = schedule["arguments"]["times"]
    is_listed = isinstance(times, list) and all(isinstance(t, float) for t in times)
    return not is_listed or bool(np.isclose(times, t0, rtol=1e-12, atol=0).any())


def warn_of_idle_pulses(call: Call) -> None:
    """Warn of a pulse that has a listed time before t0, or no time within the run."""
    t0, numbers = call.t0, call.plan.numbers
    for name, term in call.equations.terms.items():
        schedule, shape = term.wave, [np.asarray(numbers[key]) for key in term.shape]
        if not isinstance(schedule, Schedule) or call.t_end is None or _is_empty(schedule, shape):
            continue
        start = np.nextafter(t0 - clock.slack(t0, numbers[H]), -np.inf)
        end = np.asarray(call.t_end + clock.slack(call.t_end, numbers[H]))
        before, until_end = (schedule.count(t, shape) for t in (start, end))
        if isinstance(schedule, Regular):  # which does not fire at t0
            before = schedule.count(np.asarray(t0 + clock.slack(t0, numbers[H])), shape)
        elif highest(before):
            if not (call.plan.earlier or ends_at(call.arguments.get("initial"), t0)):
                first = min(map(lowest, [*schedule.fixed[:1], *shape]))  # type: ignore[attr-defined]
                warn(
                    f"{name} has the time {first:g}, before the run starts at t0 = {t0:g}, so it "
                    "never fires then; start earlier, or let `initial` show it",
                    UserWarning,
                )
            continue
        if call.t_end > t0 and not highest(until_end - before):
            warn(
                f"{name} never fires, since it has no time after t0 = {t0:g} and up to t_end = "
                f"{call.t_end:g}; change its times, or raise t_end",
                UserWarning,
            )


def _is_empty(schedule: Schedule, shape: Sequence[np.ndarray]) -> bool:
    """Say whether a schedule is `At([])`, which is the way to say never."""
    return isinstance(schedule, Listed) and not len(schedule.fixed) + len(shape)
