"""EcoEpi: its parameters, responses and theorem. Its equations are in kernels/ecoepi.py."""

import functools

from ...kernels import ecoepi as kernel
from ...kernels.responses import Rule
from ...parameters.record import record
from ...parameters.terms import Parameter
from ...results import Unmet
from ..slots import Filling, Law
from ..system import Assembled, Assembly, Published
from ..theorem import Bounds, Study, flags, touches_zero, varies

STATES = {"S": "susceptible prey", "I": "infected prey", "P": "predators"}
LINEAR_PREDATION = Law(lambda S, I, P: S)
_LINEAR_LOSS = Law(lambda S, I, P: P)


@record(kw_only=True)
class EcoEpi(Published):
    """Disease in the prey: the map of de Jesus, Silva and Vilarinho (2020).

    Its states are susceptible prey S, infected prey I and predators P.

    Every rate is a number, an axis or a coefficient such as `Seasonal`, and is never negative.

    Parameters
    ----------
    Lambda : float
        Recruitment of prey.
    mu : float
        Death rate of susceptible prey.
    a : float
        Predation on susceptible prey.
    beta : float
        Transmission.
    eta : float
        Predation on infected prey.
    c : float
        Death rate of infected prey.
    r : float
        Growth rate of predators.
    b : float
        Crowding of predators.
    gamma : float
        Predators gained per susceptible prey eaten.
    theta : float
        Predators gained per infected prey eaten.
    f : response, optional
        Prey eaten per predator, f(S, I, P); S by default. `Holling2`, `RatioDependent` or your own.
    g : response, optional
        Loss per infected prey, g(S, I, P); P by default, or your own.

    Examples
    --------
    >>> import fastepi as fe
    >>> rates = dict(Lambda=0.3, mu=0.1, a=0.4, c=0.18, r=0.3, b=0.2, gamma=0.1, theta=0.9)
    >>> model = fe.EcoEpi(**rates, beta=2.2, eta=0.3)
    >>> round(float(fe.thresholds(model).R_lower), 5)
    1.14877
    """

    Lambda: Parameter
    mu: Parameter
    a: Parameter
    beta: Parameter
    eta: Parameter
    c: Parameter
    r: Parameter
    b: Parameter
    gamma: Parameter
    theta: Parameter
    f: Filling = None
    g: Filling = None
    _others = ("f", "g")

    def _assemble(self) -> Assembled:
        parts = Assembly(self._rates())
        f = parts.fill("f", "predation", self.f, LINEAR_PREDATION)
        g = parts.fill("g", "loss", self.g, _LINEAR_LOSS)
        return parts.finish(
            self,
            states=STATES,
            infected=("I",),
            transmission=("beta",),
            step=parts.rule(_step(f, g), returns=3),
            field=parts.rule(kernel.field_with(f.fn, g.fn), returns=3),
            theorem=functools.partial(_theorem, f.names),
            upper_orbit={"a": 0},
        )


def _step(f: Law, g: Law) -> Rule:
    """Return the step for these responses, with the fastest solver for the prey that suits f."""
    if f is LINEAR_PREDATION and g is _LINEAR_LOSS:
        return kernel.ecoepi_step
    if f is LINEAR_PREDATION:
        return kernel.step_with(f.fn, g.fn, kernel.linear_prey)
    if half_saturation := getattr(f.source, "_half_saturation", None):
        return kernel.step_with(f.fn, g.fn, kernel.saturating_prey(half_saturation))
    return kernel.step_with(f.fn, g.fn, kernel.searched_prey(f.fn))


def _theorem(constants: tuple[str, ...], study: Study) -> Bounds:
    """Apply Theorems 1 and 2, with the numbers of eq. 15 and 16."""
    unmet = flags(
        (Unmet.RATE_NOT_POSITIVE, touches_zero(study, "Lambda", "mu", "r", "b")),
        (Unmet.RATES_OUT_OF_ORDER, study.margin("c", "mu") < 0),
        (Unmet.RESPONSE_SHAPE, varies(study, constants)),  # the paper's f does not depend on time
    )
    return Bounds(study.product(), study.product(limsup=True, a=0), unmet)
