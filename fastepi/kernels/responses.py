"""What the steps need in order to take a response other than their default."""

from collections.abc import Callable
from typing import TypeAlias

from numba.extending import register_jitable

from .options import OPTIONS

# A response takes the states of its slot, and then its constants.
Response: TypeAlias = Callable[..., float]
Constants: TypeAlias = tuple[float, ...]
# A step or a vector field: it takes states and parameters by name, and gives a number a state.
Rule: TypeAlias = Callable[..., tuple[float, ...]]


@register_jitable(**OPTIONS)
def share(part: float, whole: float) -> float:
    """Return part / whole, and 0 if there is nothing to share."""
    return part / whole if whole != 0 else 0.0
