"""DelayedSIRS: its parameters and theorems. Its equations are in kernels/delayed_sirs.py."""

import functools

import numpy as np

from ..._types import Floats, Ints, Reals
from ...checks import check_names
from ...compiler.lower.rule import Rule
from ...kernels import delayed_sirs as kernel
from ...parameters.delay import AnyDelay, checked_delay
from ...parameters.record import record
from ...parameters.terms import Parameter
from ...results import Unmet
from ..equations import Delayed
from ..responses import NonMonotone, Saturated
from ..slots import BuiltIn, Filling, Law
from ..system import Assembled, Assembly, Published
from ..theorem import Bound, Bounds, Range, Study, flags, touches_zero

_BED_LAW = Law(kernel.recovery_with_beds, ("k0", "k1", "beds"))


@record(kw_only=True)
class DelayedSIRS(Published):
    """A distributed delay and limited hospital beds: the map of Chaihao and Khomrutai (2023).

    Its states are the susceptible S, infected I and recovered R.

    Every rate is a number, an axis or a coefficient such as `Seasonal`, and is never negative.

    Parameters
    ----------
    Lambda : float
        Births.
    beta : float
        Transmission.
    mu1, mu2, mu3 : float
        Death rates of the susceptible, the infected and the recovered.
    gamma : float
        Rate at which immunity wanes.
    k0, k1 : float
        Recovery rates when the hospitals are overrun, and when they are empty.
    beds : float
        The infection at which the recovery rate is halfway between the two.
    delay : list of float, Delay or Lag
        How the past infects. A list has the weights of this step, the one before, and so on.
    incidence : response, optional
        The factor f(I); 1 by default. `Saturated`, `NonMonotone` or your own.
    recovery : response, optional
        Your own K(I). With one, `k0`, `k1` and `beds` are not used and may be left out.

    Examples
    --------
    >>> import fastepi as fe
    >>> rates = dict(Lambda=1, mu1=0.2, mu2=0.5, mu3=0.2, gamma=0.3, k0=1, k1=3, beds=10)
    >>> model = fe.DelayedSIRS(**rates, beta=1.4, delay=[0.2, 0.3, 0.5])
    >>> round(float(fe.thresholds(model).R_lower), 6)
    2.0
    """

    Lambda: Parameter
    beta: Parameter
    mu1: Parameter
    mu2: Parameter
    mu3: Parameter
    gamma: Parameter
    k0: Parameter | None = None
    k1: Parameter | None = None
    beds: Parameter | None = None
    delay: AnyDelay
    incidence: Filling = None
    recovery: Filling = None
    _others = ("delay", "incidence", "recovery")

    def __post_init__(self) -> None:
        """Check the delay, and that the default recovery has its k0, k1 and beds."""
        if self.recovery is None:
            given = self._rates()
            check_names("DelayedSIRS", "parameter", given, given, _BED_LAW.names)
        self._set(delay=checked_delay("delay", self.delay))
        super().__post_init__()

    def _assemble(self) -> Assembled:
        """Return its equations and numbers. The delay remembers f(I) I."""
        parts = Assembly(self._rates())
        f = parts.fill("incidence", "factor", self.incidence, Law(lambda I: 1.0))
        K = parts.fill("recovery", "recovery", self.recovery, _BED_LAW)
        f_of, K_of = f.fn, K.fn
        emit = parts.rule(lambda I, incidence_args: f_of(I, *incidence_args) * I)
        factor = parts.rule(lambda I, incidence_args: f_of(I, *incidence_args))
        recovery = parts.rule(lambda I, recovery_args: K_of(I, *recovery_args))
        scans = (factor if f.custom else None, recovery if K.custom else None)
        step = kernel.delayed_sirs_step if K is _BED_LAW else kernel.step_with(K.fn)
        line = parts.line("delay", self.delay)
        return parts.finish(
            self,
            states={"S": "susceptible", "I": "infected", "R": "recovered"},
            infected=("I",),
            transmission=("beta",),
            step=parts.rule(step, returns=3),
            field=parts.rule(kernel.field_with(K.fn), returns=3),
            delays=(Delayed("delayed", "delay", emit, (line,)),),
            watch=recovery,
            theorem=functools.partial(_theorem, f.source, f.names, *scans),
        )


def _theorem(
    source: type[BuiltIn] | None,
    constants: tuple[str, ...],
    f: Rule | None,
    K: Rule | None,
    study: Study,
) -> Bounds:
    """Apply Theorems 8 and 9, with the numbers of eq. 4.1 and 5.1, each from its worst values.

    `source` is a built-in incidence, with these `constants`. `f` and `K` are a user's own incidence
    and recovery, if any, whose ranges are found by a scan.
    """
    S, beta, mu2 = study.orbit_range("S"), study.range("beta"), study.range("mu2")
    f_zero: Reals = 1.0
    f_peak: Reals = 1.0
    if f:
        f_zero, f_peak = study.scan(f, 0 * S.high).low, study.scan(f, S.high).high
    elif source and issubclass(source, Saturated | NonMonotone):
        f_zero, f_peak = source._factor_range(S.high, *map(study.range, constants))
    if K:
        k0, k1, _ = study.scan(K, S.high)
    else:
        k0, k1 = study.range("k0").low, study.range("k1").high
    least_gain, most_gain = beta.low * f_zero * S.low, beta.high * f_peak * S.high

    def refine(cells: Ints, K: Range) -> dict[str, Floats]:
        """Return the numbers of eq. 4.2 and 5.2, from the range of K along one trajectory."""
        return {
            "R_lower_refined": least_gain[cells] / (mu2.high[cells] + K.high),
            "R_upper_refined": most_gain[cells] / (mu2.low[cells] + K.low),
        }

    rates = ("Lambda", "beta", "mu1", "mu2", "mu3", "gamma", *(() if K else ("k0", "k1")))
    pairs = [("mu2", "mu1"), ("mu3", "mu1"), *([] if K else [("k1", "k0")])]
    unmet = flags(
        (Unmet.NO_THEOREM, study.continuous),  # the paper proves them for its map
        (Unmet.RATE_NOT_POSITIVE, touches_zero(study, *rates)),
        (Unmet.RATES_OUT_OF_ORDER, np.any([study.margin(*pair) < 0 for pair in pairs], axis=0)),
    )
    error = S.error + beta.error + mu2.error + 1e-12
    lower, upper = least_gain / (mu2.high + k1), most_gain / (mu2.low + k0)
    return Bounds(Bound(lower, error), Bound(upper, error), unmet, refine=refine)
