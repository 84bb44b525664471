"""SIRVS: its parameters, responses and theorems. Its equations are in kernels/sirvs.py."""

import functools

import numpy as np

from ..._types import Bools, Floats, Reals
from ...compiler.graph import graph
from ...compiler.trace.reading import rule_of
from ...kernels import sirvs as kernel
from ...kernels.responses import Rule
from ...parameters.record import record
from ...parameters.terms import Parameter
from ...results import Unmet
from ..slots import BuiltIn, Filling, Law
from ..system import Assembled, Assembly, Published
from ..theorem import Bounds, Study, flags, varies

_MASS_ACTION = Law(lambda X, I, N: X * I)


@record(kw_only=True)
class SIRVS(Published):
    """An imperfect vaccine: the map of Mateus, Silva and Vaz (2018).

    Its states are the susceptible S, infected I, recovered R and vaccinated V.

    Every rate is a number, an axis or a coefficient such as `Seasonal`, and is never negative.

    Parameters
    ----------
    Lambda : float
        Births.
    mu : float
        Natural death rate.
    p : float
        Vaccination rate.
    eta : float
        Rate at which the vaccine wanes.
    alpha : float
        Death rate from the infection.
    gamma : float
        Recovery rate.
    beta : float
        Transmission to the susceptible.
    sigma : float
        Transmission to the vaccinated.
    incidence : response, optional
        F(X, I, N); X I by default. `Saturated`, `NonMonotone`, `Standard` or your own.
    vaccinated_incidence : response, optional
        G(X, I, N); the same as F by default.

    Examples
    --------
    >>> import fastepi as fe
    >>> rates = dict(Lambda=0.5, mu=0.3, p=2 / 3, eta=0.05, alpha=0.05, gamma=0.3)
    >>> beta = fe.Seasonal(0.9, 0.3, period=4)
    >>> model = fe.SIRVS(**rates, beta=beta, sigma=beta)
    >>> round(float(fe.thresholds(model, h=0).growth_rate), 6)
    0.85
    """

    Lambda: Parameter
    mu: Parameter
    p: Parameter
    eta: Parameter
    alpha: Parameter
    gamma: Parameter
    beta: Parameter
    sigma: Parameter
    incidence: Filling = None
    vaccinated_incidence: Filling = None
    _others = ("incidence", "vaccinated_incidence")

    def _assemble(self) -> Assembled:
        """Return its equations and numbers. The vaccinated have the incidence of S by default."""
        parts = Assembly(self._rates())
        F = parts.fill("incidence", "incidence", self.incidence, _MASS_ACTION)
        G = parts.fill("vaccinated_incidence", "incidence", self.vaccinated_incidence, F)
        shapes = tuple((law.source, law.names) for law in (F, G) if law.source)
        return parts.finish(
            self,
            states={"S": "susceptible", "I": "infected", "R": "recovered", "V": "vaccinated"},
            infected=("I",),
            transmission=("beta", "sigma"),
            step=parts.rule(_step(F, G), returns=4),
            field=parts.rule(kernel.field_with(F.fn, G.fn), returns=4),
            theorem=functools.partial(_theorem, shapes),
            upper_orbit={},
            step_bound=functools.partial(_step_bound, F, G, shapes),
        )


def _step(F: Law, G: Law) -> Rule:
    """Return the step for these incidences, with the fastest solver that suits them."""
    if F is _MASS_ACTION and G is _MASS_ACTION:
        return kernel.sirvs_step
    if not (F.custom or G.custom):
        return kernel.step_with(kernel.linear_solver(F.fn, G.fn))
    linear = _is_linear_in_X(F) and _is_linear_in_X(G)
    return kernel.step_with(kernel.searching_solver(F.fn, G.fn, linear))


def _is_linear_in_X(law: Law) -> bool:
    """Say whether an incidence is linear in X. Only the speed of a step rests on it."""
    fn = law.fn
    rule = rule_of(lambda X, rest: fn(X, *rest), shapes={"rest": (2 + len(law.names),)})
    return graph.is_affine(rule.results, {"X"})


_Shapes = tuple[tuple[type[BuiltIn], tuple[str, ...]], ...]  # each incidence, with its constants


def _wrong_shape(shapes: _Shapes, study: Study) -> Bools:
    """Say in which cells an incidence fails the hypotheses H1 to H3.

    They ask that F and G depend on X and I alone, and that F/I and G/I not rise with I.
    """
    wrong = np.array(False)
    for source, names in shapes:
        meets = source._meets_hypotheses(*(study.range(name).low for name in names))
        wrong = wrong | np.logical_not(meets) | varies(study, names)
    return wrong


def _no_positive_mean(study: Study) -> Bools:
    """Say in which cells Lambda, mu or p is never above 0."""
    return np.any([study.range(name).high <= 0 for name in ("Lambda", "mu", "p")], axis=0)


def _theorem(shapes: _Shapes, study: Study) -> Bounds:
    """Apply Theorems 6 and 7, and at h = 0 Theorems 1 and 2, with the numbers of eq. 17 and 18."""
    unmet = flags(
        (Unmet.RATE_NOT_POSITIVE, _no_positive_mean(study)),
        (Unmet.RESPONSE_SHAPE, _wrong_shape(shapes, study)),
    )
    return Bounds(study.product(), study.product(limsup=True), unmet)


def _factor_at_zero(incidence: Law, constants: list[Floats]) -> Reals:
    """Return the f(0) of an incidence X I f(I). The theorem takes no other kind."""
    factor = incidence.source._forms.get("factor") if incidence.source else None
    return factor(0.0, *constants) if factor else 1.0


def _step_bound(F: Law, G: Law, shapes: _Shapes, study: Study, growth: Floats, T: Floats) -> Floats:
    """Return the bound on h of Theorem 9, eq. 22, with the period T for its window.

    It is NaN where the theorem does not apply.
    """

    def rate(Lambda: Floats, mu: Floats, p: Floats, eta: Floats, *rest: Floats) -> Floats:
        """Return the growth rate of a small infection at the disease-free equilibrium."""
        beta, sigma, alpha, gamma, *constants = rest
        S, V = (Lambda * part / (mu * (mu + eta + p)) for part in (mu + eta, p))
        from_S = beta * S * _factor_at_zero(F, constants[: len(F.names)])
        from_V = sigma * V * _factor_at_zero(G, constants[len(F.names) :])
        return from_S + from_V - mu - alpha - gamma

    steady = ("Lambda", "mu", "p", "eta")
    slope = study.steepest((*steady, "beta", "sigma", "alpha", "gamma", *F.names, *G.names), rate)
    excluded = varies(study, steady) | _no_positive_mean(study) | _wrong_shape(shapes, study)
    return np.where(excluded, np.nan, np.abs(growth) * T / (slope * (T + 1)))
