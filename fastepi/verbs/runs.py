"""The arguments that the verbs of a plain run share: `simulate`, `summary` and `likelihood`."""

from collections.abc import Callable, Iterable

import xarray as xr
from numpy.typing import ArrayLike

from ..checks import Number
from ..parameters.waves import DataWave
from ..sweep.call import Call
from ..systems.equations import Equations
from ..systems.system import System
from .arguments import prepare
from .chance import Repeats, repeats_of
from .history import History
from .starts import Initial, check_has_its_past, check_not_within, ends_at


def prepare_run(
    model: System,
    initial: Initial,
    t0: ArrayLike | None,
    t_end: float,
    history: History | None,
    repeats: Repeats | None,
    seed: int | None,
    scheme: str | None,
    h: ArrayLike | None,
    phi: Callable[[float], float] | None,
    more: Callable[[Equations], dict[str, Number]] = lambda equations: {},
) -> Call:
    """Return the checked call of a run, which keeps its counters, and may draw and sweep `t0`.

    `initial` may be a whole earlier run, from whose last state this one goes on. `more` is as for
    `prepare`.
    """
    whole_run = initial if isinstance(initial, xr.Dataset) and "time" in initial.dims else None
    initial = initial if whole_run is None else whole_run.isel(time=-1)  # type: ignore[assignment]
    if seed is not None and repeats is None:
        repeats = repeats_of(initial)
    call = prepare(
        model,
        initial,
        h=h,
        phi=phi,
        t0=t0,
        t_end=t_end,
        scheme=scheme,
        more=more,
        keep_counters=True,
        history=history,
        whole_run=whole_run,
        may_draw=True,
        may_sweep_t0=True,
        seed=seed,
        repeats=repeats,
    )
    if whole_run is not None and t0 is not None and not ends_at(whole_run, call.t0):
        check_not_within(whole_run, call.t0)
    check_has_its_past(call, initial)
    optional = {"history": history, "repeats": repeats, "seed": seed}
    call.arguments.update({name: x for name, x in optional.items() if x is not None})
    return call


def check_covered(call: Call, names: Iterable[str]) -> None:
    """Refuse data that end before `t_end`, among the parameters that are read even then."""
    for name in call.equations.terms_of(names):
        if isinstance(wave := call.equations.terms[name].wave, DataWave):
            wave.check_covers(name, call.t0, call.t_end or 0.0)
