"""Plankton: its parameters. Its equations are in kernels/plankton.py.

The paper has no threshold, so only the growth rate decides.
"""

from ...kernels import plankton as kernel
from ...parameters.record import record
from ...parameters.terms import Parameter
from ..system import Assembled, Assembly, Published


@record(kw_only=True)
class Plankton(Published):
    """A virus in phytoplankton that zooplankton graze: the map of Xu and Li (2014).

    Its states are susceptible phytoplankton S, infected phytoplankton I and zooplankton Z.

    Every rate is a number, an axis or a coefficient such as `Seasonal`, and is never negative.

    Parameters
    ----------
    r1, r2 : float
        Growth rates of susceptible and of infected phytoplankton.
    a : float
        Grazing.
    b : float
        How fast grazing saturates.
    alpha : float
        Transmission.
    m2 : float
        Death rate from the virus.
    m3 : float
        Death rate of zooplankton.

    Examples
    --------
    >>> import fastepi as fe
    >>> model = fe.Plankton(r1=1, r2=0.6, a=1, b=0.5, alpha=0.25, m2=0.1, m3=0.45)
    >>> round(float(fe.thresholds(model).growth_rate), 6)
    -0.017742
    """

    r1: Parameter
    r2: Parameter
    a: Parameter
    b: Parameter
    alpha: Parameter
    m2: Parameter
    m3: Parameter

    def _assemble(self) -> Assembled:
        parts = Assembly(self._rates())
        return parts.finish(
            self,
            states={
                "S": "susceptible phytoplankton",
                "I": "infected phytoplankton",
                "Z": "zooplankton",
            },
            infected=("I",),
            transmission=("alpha",),
            step=parts.rule(kernel.plankton_step, returns=3),
            field=parts.rule(kernel.plankton_field, returns=3),
        )
