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

    `agrees` says whether the two have the same sign, and is False if either is within its error of
    0. `h_safe` is the largest swept step up to which the signs all agree, or NaN if there is none.
    `h_max` is a theorem's bound on the step, or NaN without one. These two and the limit have a
    value for each setting of the numbers other than h, and the rest for each cell of the whole
    sweep.
    """
    equations = plan.equations
    batch = replace(plan, alone=False).batch()
    limit = replace(plan, alone=False, numbers={**plan.numbers, H: 0.0, DT: 0.0}).batch()
    discrete, continuous = growth(batch, search), growth(limit, search)
    in_limit = plan.index(keys_but_the_step(plan))  # for each cell, the index of its twin at h = 0
    agrees = _sign(discrete) == _sign(continuous)[in_limit]

    h = batch.h[batch.group]
    first_wrong = np.full(len(limit), np.inf)
    np.minimum.at(first_wrong, in_limit[~agrees], h[~agrees])
    is_safe = h < first_wrong[in_limit]
    h_safe = np.full(len(limit), np.nan)
    np.fmax.at(h_safe, in_limit[is_safe], h[is_safe])

    h_max = np.full(len(limit), np.nan)
    if equations.step_bound and plan.scheme == "map" and not equations.custom:
        study = CellStudy(limit, search, continuous)
        # A rate times its sign is its absolute value, but NaN where the sign is unsure.
        h_max = equations.step_bound(study, continuous.rate * _sign(continuous), study.period)
    return {
        "agrees": agrees,
        "growth_rate": discrete.rate,
        "growth_rate_continuous": continuous.rate,
        "h_safe": h_safe,
        "h_max": h_max,
        "doubt": discrete.doubt | continuous.doubt[in_limit],
    }


def _sign(found: Growth) -> Floats:
    """Return the sign of each growth rate, or NaN where it is within its error of 0."""
    return np.where(np.abs(found.rate) > found.error, np.sign(found.rate), np.nan)
