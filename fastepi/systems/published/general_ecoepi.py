"""GeneralEcoEpi: its parameters and theorems. Its equations are in kernels/general_ecoepi.py."""

import functools

import numpy as np

from ..._types import Floats
from ...kernels import general_ecoepi as kernel
from ...parameters.record import record
from ...parameters.terms import Parameter
from ...results import Unmet
from ..slots import Filling
from ..system import Assembled, Assembly, Published
from ..theorem import Bounds, Study, flags, touches_zero, varies
from .ecoepi import LINEAR_PREDATION, STATES


@record(kw_only=True)
class GeneralEcoEpi(Published):
    """Disease in the prey, in continuous time: de Jesus, Silva and Vilarinho (2020).

    Its states are susceptible prey S, infected prey I and predators P.

    Every rate is a number, an axis or a coefficient such as `Seasonal`, and is never negative.

    Parameters
    ----------
    prey, predator : response
        The total growth of each one alone: `Logistic`, or your own function of X.
    a : float
        Predation on susceptible prey.
    beta : float
        Transmission.
    eta : float
        Predation on infected prey.
    c : float
        Death rate of infected prey.
    gamma : float
        Predators gained per susceptible prey eaten.
    theta : float
        Predators gained per infected prey eaten.
    f : response, optional
        Prey eaten per predator, f(S, I, P); S by default. `Holling2`, `RatioDependent` or your own.

    Examples
    --------
    >>> import fastepi as fe
    >>> alone = dict(prey=fe.Logistic(0.7, 0.6), predator=fe.Logistic(-0.2, 0.3))
    >>> model = fe.GeneralEcoEpi(**alone, a=0, beta=0.09, eta=0.7, c=0.1, gamma=0, theta=0.9)
    >>> round(float(fe.reproduction_number(model).R0), 6)
    1.05
    """

    prey: Filling
    predator: Filling
    a: Parameter
    beta: Parameter
    eta: Parameter
    c: Parameter
    gamma: Parameter
    theta: Parameter
    f: Filling = None
    _others = ("prey", "predator", "f")

    def _assemble(self) -> Assembled:
        """Return its equations and numbers. It has a vector field, and no step of its own."""
        parts = Assembly(self._rates())
        prey = parts.fill("prey", "growth", self.prey)
        predator = parts.fill("predator", "growth", self.predator)
        f = parts.fill("f", "predation", self.f, LINEAR_PREDATION)
        logistic = not (prey.custom or predator.custom)
        return parts.finish(
            self,
            states=STATES,
            infected=("I",),
            transmission=("beta",),
            field=parts.rule(kernel.field_with(prey.fn, predator.fn, f.fn), returns=3),
            theorem=functools.partial(_theorem, logistic, f is LINEAR_PREDATION, f.names),
            numbers=("R_lotka_volterra",),
            upper_orbit={"a": 0},
        )


def _theorem(logistic: bool, linear: bool, constants: tuple[str, ...], study: Study) -> Bounds:
    """Apply Theorems 1 and 2, with the numbers of eq. 7 and 8, and Theorem 3."""
    lower, upper = study.product(), study.product(limsup=True, a=0)
    doubtful = touches_zero(study, "c") | (upper.orbit["S"] == 0)  # S3 and S4
    for slot in ("prey", "predator") if logistic else ():
        doubtful |= touches_zero(study, f"{slot}.k") & (study.range(f"{slot}.r").high >= 0)
    unmet = flags(
        (Unmet.RATE_NOT_POSITIVE, doubtful), (Unmet.RESPONSE_SHAPE, varies(study, constants))
    )
    R, scale = _lotka_volterra(study) if logistic and linear else (np.nan * lower.value, 0)
    return Bounds(lower, upper, unmet, {"R_lotka_volterra": R}, persists=1e-6 * scale < R)


def _lotka_volterra(study: Study) -> tuple[Floats, Floats]:
    """Return Theorem 3's number and the size of its terms.

    The number is NaN unless prey and predator are those of the classical model.
    """
    steady = ("prey.r", "predator.r", "a", "gamma")
    birth, minus_death, a, gamma = (study.range(name).low for name in steady)
    applies = ~varies(study, steady) & (birth > 0) & (minus_death < 0) & (a * gamma > 0)
    applies &= (study.range("prey.k").high == 0) & (study.range("predator.k").high == 0)
    gain = -minus_death * study.range("beta").low / (gamma * a)
    loss = birth * study.range("eta").high / a + study.range("c").high
    return np.where(applies, gain - loss, np.nan), gain + loss
