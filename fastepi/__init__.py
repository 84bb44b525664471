"""Extinction and persistence maps for time-varying epidemic models, at vector speed."""

from . import plot
from ._version import __version__
from .kernels.exits import exits
from .kernels.maths import exp, expm1
from .parameters.axes import axis
from .parameters.coefficients import Cycle, Function, Seasonal
from .parameters.delay import Delay, Lag
from .parameters.observed import Observed
from .parameters.schedules import At, Every, When
from .parameters.series import Series
from .results import Bifurcation, Doubt, Motion, Outcome, Region
from .systems.custom import model, ode
from .systems.published.delayed_sirs import DelayedSIRS
from .systems.published.ecoepi import EcoEpi
from .systems.published.general_ecoepi import GeneralEcoEpi
from .systems.published.plankton import Plankton
from .systems.published.sirvs import SIRVS
from .systems.responses import Holling2, Logistic, NonMonotone, RatioDependent, Saturated, Standard
from .systems.slots import Response
from .verbs.attractor import attractor
from .verbs.basins import basins
from .verbs.bifurcations import bifurcations
from .verbs.consistency import consistency
from .verbs.critical import critical
from .verbs.elasticities import elasticities
from .verbs.equilibria import equilibria
from .verbs.extinction import extinction
from .verbs.fit import fit
from .verbs.global_sensitivity import prcc, sample
from .verbs.likelihood import likelihood
from .verbs.optimum import optimum
from .verbs.reproduction_number import reproduction_number
from .verbs.shared_docs import with_plain_signatures as _with_plain_signatures
from .verbs.simulate import simulate
from .verbs.summary import summary
from .verbs.threshold_map import threshold_map
from .verbs.thresholds import thresholds

__all__ = [
    "At", "Bifurcation", "Cycle", "Delay", "DelayedSIRS", "Doubt", "EcoEpi", "Every", "Function",
    "GeneralEcoEpi", "Holling2", "Lag", "Logistic", "Motion", "NonMonotone", "Observed", "Outcome",
    "Plankton", "RatioDependent", "Region", "Response", "SIRVS", "Saturated", "Seasonal", "Series",
    "Standard", "When", "__version__", "attractor", "axis", "basins", "bifurcations", "consistency",
    "critical", "elasticities", "equilibria", "exits", "exp", "expm1", "extinction", "fit",
    "likelihood", "model", "ode", "optimum", "plot", "prcc", "reproduction_number", "sample",
    "simulate", "summary", "threshold_map", "thresholds",
]  # fmt: skip

_with_plain_signatures(map(globals().get, __all__))
