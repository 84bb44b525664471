"""The draws that a model may make: what samples each, and its mean.

The arguments of a `mean` are those of the library's function, with their defaults.
"""

import math
import random
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from ...kernels import draws


class Distribution(NamedTuple):
    name: str
    mean: Callable
    sampler: Callable  # fastepi's own takes a uniform number first
    is_count: bool = False

    @property
    def is_own(self) -> bool:
        """Whether fastepi samples it. Or else numba does, and no seed reaches it."""
        return self.sampler.__module__ == draws.__name__


_R = np.random
_RANDOM = Distribution("random", lambda: 0.5, draws.random)
_STANDARD_NORMAL = Distribution("standard_normal", lambda: 0.0, draws.standard_normal)
_GAUSS = Distribution("gauss", lambda mu, sigma: mu, lambda mu, sigma: np.random.normal(mu, sigma))

DISTRIBUTIONS: dict[Callable, Distribution] = {
    _R.binomial: Distribution("binomial", lambda n, p: n * p, draws.binomial, True),
    _R.poisson: Distribution("poisson", lambda lam=1.0: lam, draws.poisson, True),
    _R.negative_binomial: Distribution(
        "negative_binomial", lambda n, p: n * (1 - p) / p, draws.negative_binomial, True
    ),
    _R.gamma: Distribution("gamma", lambda shape, scale=1.0: shape * scale, draws.gamma),
    _R.exponential: Distribution("exponential", lambda scale=1.0: scale, draws.exponential),
    _R.normal: Distribution("normal", lambda loc=0.0, scale=1.0: loc, draws.gaussian),
    _R.uniform: Distribution("uniform", lambda low=0.0, high=1.0: (low + high) / 2, draws.uniform),
    **dict.fromkeys((_R.random, _R.random_sample, _R.rand), _RANDOM),
    **dict.fromkeys((_R.standard_normal, _R.randn), _STANDARD_NORMAL),
    _R.hypergeometric: Distribution(
        "hypergeometric",
        lambda ngood, nbad, nsample: nsample * ngood / (ngood + nbad),
        lambda good, bad, sample: np.random.hypergeometric(int(good), int(bad), int(sample)),
        True,
    ),
    _R.randint: Distribution(
        "randint",
        lambda low, high: (low + high - 1) / 2,
        lambda low, high: np.random.randint(int(low), int(high)),
        True,
    ),
    _R.geometric: Distribution(
        "geometric", lambda p: 1 / p, lambda p: np.random.geometric(p), True
    ),
    _R.lognormal: Distribution(
        "lognormal",
        lambda mean=0.0, sigma=1.0: np.exp(mean + sigma * sigma / 2),
        lambda mean, sigma: np.random.lognormal(mean, sigma),
    ),
    _R.beta: Distribution("beta", lambda a, b: a / (a + b), lambda a, b: np.random.beta(a, b)),
    _R.weibull: Distribution(
        "weibull", lambda a: math.gamma(1 + 1 / a), lambda a: np.random.weibull(a)
    ),
    random.random: Distribution("random.random", lambda: 0.5, lambda: np.random.random()),
    random.uniform: Distribution(
        "random.uniform", lambda a, b: (a + b) / 2, lambda a, b: np.random.uniform(a, b)
    ),
    random.expovariate: Distribution(
        "expovariate", lambda lambd: 1 / lambd, lambda lambd: np.random.exponential(1 / lambd)
    ),
    **dict.fromkeys((random.gauss, random.normalvariate), _GAUSS),
}
MEANS = {x.name: x.mean for x in DISTRIBUTIONS.values()}
# The chance that a draw is below x, where a model's mean field can have it exactly.
BELOW: dict[str, Callable] = {
    **dict.fromkeys(("random", "random.random"), lambda x: np.clip(x, 0, 1)),
    **dict.fromkeys(
        ("uniform", "random.uniform"), lambda x, a, b: np.clip((x - a) / (b - a), 0, 1)
    ),
    "exponential": lambda x, scale: -np.expm1(-np.maximum(x, 0) / scale),
    "normal": lambda x, loc, scale: math.erfc((loc - x) / np.abs(scale) / 2**0.5) / 2,
    "standard_normal": lambda x: math.erfc(-x / 2**0.5) / 2,
}
COUNTS = {x.name for x in DISTRIBUTIONS.values() if x.is_count}
SEEDING = _R.seed, random.seed


def is_a_draw(thing: object) -> bool:
    """Say whether `thing` is any function of NumPy's or Python's global generator."""
    owner = getattr(thing, "__self__", None)
    return any(owner is getattr(known, "__self__", 0) for known in (_R.random, random.random))
