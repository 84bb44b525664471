"""At which step sizes the sign of the growth rate is that of continuous time."""

from dataclasses import replace

import numpy as np

from ..._types import Floats
from ...batch.keys import DT, H
from ...batch.plan import Plan
from ...results import Result
from ..disease_free.sharing import Search
from ..invasion.growth import Growth, growth
from .study import CellStudy


def keys_but_the_step(plan: Plan) -> list[str]:
    """Return the keys of all the plan's numbers except the step size."""
    return [key for key in plan.numbers if key not in (H, DT)]


def compare_with_the_limit(search: Search, plan: Plan) -> Result:
    """Return the variables of `consistency`: each growth rate beside its limit at h = 0.

    `h_safe` is the largest swept step up to which the signs all agree, and `h_max` a theorem's
    bound.
    """
    equations = plan.equations
    batch = replace(plan, alone=False).batch()
    limit = replace(plan, alone=False, numbers={**plan.numbers, H: 0.0, DT: 0.0}).batch()
    discrete, continuous = growth(batch, search), growth(limit, search)
    own = plan.index(keys_but_the_step(plan))
    agrees = _sign(discrete) == _sign(continuous)[own]

    h = batch.h[batch.group]
    first_wrong = np.full(len(limit), np.inf)
    np.minimum.at(first_wrong, own[~agrees], h[~agrees])
    is_safe = h < first_wrong[own]
    h_safe = np.full(len(limit), np.nan)
    np.fmax.at(h_safe, own[is_safe], h[is_safe])

    h_max = np.full(len(limit), np.nan)
    if equations.step_bound and plan.scheme == "map" and not equations.custom:
        study = CellStudy(limit, search, continuous)
        h_max = equations.step_bound(study, continuous.rate * _sign(continuous), study.period)
    return {
        "agrees": agrees,
        "growth_rate": discrete.rate,
        "growth_rate_continuous": continuous.rate,
        "h_safe": h_safe,
        "h_max": h_max,
        "doubt": discrete.doubt | continuous.doubt[own],
    }


def _sign(found: Growth) -> Floats:
    """Return the sign of each growth rate, or NaN where it is within its error of 0."""
    return np.where(np.abs(found.rate) > found.error, np.sign(found.rate), np.nan)
