"""The built-in responses. Each says which slots it fits and which hypotheses it meets."""

from collections.abc import Callable

import numpy as np

from .._types import Bools, Floats, Reals
from ..checks import lowest
from ..kernels.responses import share
from ..parameters.record import record
from ..parameters.terms import Parameter
from .slots import BuiltIn, Forms, Least
from .theorem import Range


@record()
class Holling2(BuiltIn):
    """Holling's type II predation, S / (m + S), for `f` of `EcoEpi` or `GeneralEcoEpi`.

    It meets the hypotheses of both systems' theorems.

    Parameters
    ----------
    m : float, axis or coefficient
        The prey at which a predator eats at half its greatest rate.

    Examples
    --------
    >>> import fastepi as fe
    >>> fe.Holling2(0.5)
    Holling2(m=0.5)
    """

    m: Parameter
    _forms = {"predation": lambda S, I, P, m: share(S, m + S)}

    @staticmethod
    def _half_saturation(P: float, m: float) -> float:
        """Return the H with which the response is S / (H + S)."""
        return m


@record()
class RatioDependent(BuiltIn):
    """Ratio-dependent predation, S / (m P + S), for `f` of `EcoEpi` or `GeneralEcoEpi`.

    It meets the hypotheses of both systems' theorems.

    Parameters
    ----------
    m : float, axis or coefficient
        The prey per predator at which a predator eats at half its greatest rate.

    Examples
    --------
    >>> import fastepi as fe
    >>> fe.RatioDependent(2)
    RatioDependent(m=2.0)
    """

    m: Parameter
    _forms = {"predation": lambda S, I, P, m: share(S, m * P + S)}

    @staticmethod
    def _half_saturation(P: float, m: float) -> float:
        """Return the H with which the response is S / (H + S)."""
        return m * P


def _as_factor_and_incidence(f: Callable[..., float]) -> Forms:
    """Return the forms of a factor f(I): itself, and the incidence X I f(I)."""
    return {"factor": f, "incidence": lambda X, I, N, *constants: X * I * f(I, *constants)}


@record()
class Saturated(BuiltIn):
    """Saturated incidence, X I / (1 + k I), for `SIRVS` or `DelayedSIRS`.

    It meets the hypotheses of both systems' theorems.

    Parameters
    ----------
    k : float, axis or coefficient
        How fast contacts fall off as the infection grows.

    Examples
    --------
    >>> import fastepi as fe
    >>> fe.Saturated(0.7)
    Saturated(k=0.7)
    """

    k: Parameter
    _forms = _as_factor_and_incidence(lambda I, k: 1 / (1 + k * I))

    @staticmethod
    def _factor_range(up_to: Floats, k: Range) -> tuple[Reals, Reals]:
        """Return the least f(0), and the greatest f(I) for I from 0 to `up_to`."""
        return 1.0, 1.0


def _are_paired(a: Least, b: Least) -> bool:
    """Say whether two constants run along the same cells, or share a dimension."""
    shared = set(getattr(a, "dims", ())) & set(getattr(b, "dims", ()))
    return isinstance(a, np.ndarray) or bool(shared)


@record()
class NonMonotone(BuiltIn):
    """Incidence that falls in a large outbreak: ``X I alpha3 / (1 + alpha2 I + alpha1 I**2)``.

    It meets the hypotheses of `DelayedSIRS`, and those of `SIRVS` where alpha2 >= 0.

    Parameters
    ----------
    alpha1 : float, axis or coefficient
        The strength of the fall.
    alpha2 : float, axis or coefficient
        It may be negative, down to just above -2 sqrt(alpha1), where there would be a pole.
    alpha3 : float, axis or coefficient
        The factor for a vanishing infection.

    Examples
    --------
    >>> import fastepi as fe
    >>> fe.NonMonotone(1, 0.3, 2)
    NonMonotone(alpha1=1.0, alpha2=0.3, alpha3=2.0)
    """

    alpha1: Parameter
    alpha2: Parameter
    alpha3: Parameter
    _signed = ("alpha2",)
    _forms = _as_factor_and_incidence(
        lambda I, alpha1, alpha2, alpha3: alpha3 / (1 + alpha2 * I + alpha1 * I * I)
    )

    @staticmethod
    def _check(*least: Least) -> None:
        """Refuse an alpha2 so far below 0 that the denominator has a root."""
        alpha1, alpha2, _ = least
        if not _are_paired(alpha1, alpha2):  # every value of one meets every value of the other
            alpha1, alpha2 = lowest(alpha1), lowest(alpha2)
        poles = np.asarray(alpha2 * (alpha2 <= -2 * np.sqrt(alpha1)))
        if (poles < 0).any():
            raise ValueError(
                f"NonMonotone's alpha2 is {poles.min():g}, which gives the incidence a pole; "
                "keep alpha2 above -2*sqrt(alpha1)"
            )

    @staticmethod
    def _meets_hypotheses(*least: Floats) -> bool | Bools:
        _, alpha2, _ = least
        return alpha2 >= 0  # else F/I rises with I at first

    @staticmethod
    def _factor_range(
        up_to: Floats, alpha1: Range, alpha2: Range, alpha3: Range
    ) -> tuple[Reals, Reals]:
        """Return the least f(0), and the greatest f(I) for I from 0 to `up_to`."""
        I = np.where(alpha2.low < 0, np.minimum(-alpha2.low / (2 * alpha1.low), up_to), 0)
        denominator = 1 + alpha2.low * I + alpha1.low * I * I
        return alpha3.low, np.where(denominator <= 0, np.inf, alpha3.high / denominator)


@record()
class Standard(BuiltIn):
    """Standard incidence, X I / N, for `SIRVS`.

    It depends on the whole population N, so it does not meet the theorems' hypotheses.

    Examples
    --------
    >>> import fastepi as fe
    >>> fe.Standard()
    Standard()
    """

    _forms = {"incidence": lambda X, I, N: X * share(I, N)}

    @staticmethod
    def _meets_hypotheses(*least: Floats) -> bool | Bools:
        return False


@record()
class Logistic(BuiltIn):
    """Logistic growth, (r - k X) X, for the prey or the predator of `GeneralEcoEpi`.

    It meets the hypothesis of bounded solutions where k > 0, or r < 0, at all times.

    Parameters
    ----------
    r : float, axis or coefficient
        The growth rate of a small population. It may be negative.
    k : float, axis or coefficient
        The strength of crowding. The carrying capacity is r / k.

    Examples
    --------
    >>> import fastepi as fe
    >>> fe.Logistic(0.7, 0.6)
    Logistic(r=0.7, k=0.6)
    """

    r: Parameter
    k: Parameter
    _signed = ("r",)
    _forms = {"growth": lambda X, r, k: (r - k * X) * X}
