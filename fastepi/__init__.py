"""Extinction and persistence maps for time-varying epidemic models, at vector speed."""

from . import plot
from ._version import __version__
from .analysis.attractor import attractor
from .analysis.consistency import consistency
from .analysis.critical import critical
from .analysis.reproduction import reproduction_number
from .analysis.threshold_map import threshold_map
from .analysis.thresholds import thresholds
from .engine.maths import exp, expm1
from .forcing.coefficients import Cycle, Function, Seasonal
from .forcing.delay import Delay
from .forcing.numbers import axis
from .forcing.series import Series
from .sweep.simulate import simulate
from .sweep.variables import Outcome, Region
from .systems.custom import model, ode
from .systems.delayed_sirs import DelayedSIRS
from .systems.ecoepi import EcoEpi
from .systems.general_ecoepi import GeneralEcoEpi
from .systems.plankton import Plankton
from .systems.responses import Holling2, Logistic, NonMonotone, RatioDependent, Saturated, Standard
from .systems.sirvs import SIRVS
from .systems.slots import Response

__all__ = [
    "SIRVS", "Cycle", "Delay", "DelayedSIRS", "EcoEpi", "Function", "GeneralEcoEpi", "Holling2",
    "Logistic", "NonMonotone", "Outcome", "Plankton", "RatioDependent", "Region", "Response",
    "Saturated", "Seasonal", "Series", "Standard", "__version__", "attractor", "axis",
    "consistency", "critical", "exp", "expm1", "model", "ode", "plot", "reproduction_number",
    "simulate", "threshold_map", "thresholds",
]  # fmt: skip
