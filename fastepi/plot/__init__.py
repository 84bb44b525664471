"""Pictures of results. Each takes a result and `ax=`, and returns the matplotlib axes.

matplotlib is optional and slow to import, so each function imports it only when it draws.
"""

from .basins import basins
from .bifurcation import bifurcation
from .field import field
from .phase import phase
from .profiles import profiles
from .regions import regions
from .sensitivity import sensitivity
from .trajectories import trajectories

__all__ = [
    "basins",
    "bifurcation",
    "field",
    "phase",
    "profiles",
    "regions",
    "sensitivity",
    "trajectories",
]
