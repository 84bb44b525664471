"""The bootstrap particle filter (Gordon, Salmond and Smith 1993), with systematic resampling.

Each cell has many *particles*, which are runs with random numbers of their own. At an observation
each is weighted by its density, and they are drawn again by those weights. The mean weight is the
observation's likelihood. The other words are those of likelihood.py.
"""

import functools
from collections.abc import Callable, Sequence

import numpy as np

from ..._types import Floats, Ints
from ...batch.batch import Batch
from ...batch.binding import bind, streams_of
from ...batch.keys import SEED, STREAM, T0
from ...batch.plan import Plan
from ...results import SKIPPED, Result
from ..forcing.missed import skips_forcing
from ..runs import stepping
from ..runs.saving import steps_by
from ..runs.stepping import initial_x
from .density import Source


def filtered(
    plan: Plan,
    batch: Batch,
    sources: Sequence[Source],
    cuts: Floats,
    particles: int,
    shared_out: Callable[[Callable[[int, int], None]], object],
) -> tuple[list[Floats], Floats, Result]:
    """Return the shares of each source, the effective particles (cell, cut), and the problems.

    `shared_out(work)` calls `work(k, n)` on each of n threads.
    """
    equations, shape = plan.equations, (len(batch), particles)
    streams = streams_of(batch)[:, None]
    # A lane's stream is the sum of its cell's and of this one, so no two particles have the same.
    own = streams * (particles - 1) + np.arange(particles)
    swarm = batch.take(np.arange(len(batch)).repeat(particles)).with_numbers(
        {STREAM + "@": own.ravel()}
    )
    state, seed = stepping.start(plan, swarm), [int(batch.shared.get(key, 0)) for key in SEED]
    lanes_of = functools.cache(lambda thread: bind(swarm, stepping.stepping, state))
    offsets = np.array(
        [np.random.default_rng([*seed, int(x)]).random(len(cuts)) for x in streams[:, 0]]
    )
    stops = steps_by(np.append(-np.inf, cuts).clip(min=batch.earliest), batch.shared[T0], batch.h).T

    def advance(cut: int, thread: int, threads: int) -> None:
        lanes = np.array_split(np.arange(len(swarm)), threads)[thread]
        lanes_of(thread).advance(stops[cut], stops[cut + 1], lanes)

    given = [source.given(batch) for source in sources]
    # For each source, its counters at the start of the present interval.
    marks = [{x: initial_x(swarm)[equations.rows[x]] for x in own.increases} for own in sources]
    shares = [np.full((len(batch), len(own.times)), np.nan) for own in sources]
    effective, failure = (
        np.empty((len(batch), len(cuts))),
        np.full((equations.size, len(batch), 1), 0.0),
    )
    for cut, time in enumerate(cuts):
        shared_out(functools.partial(advance, cut))
        x = {name: state["x"][rows.start : rows.stop] for name, rows in equations.rows.items()}
        failure += 0 * state["x"].reshape(-1, *shape).sum(axis=-1, keepdims=True)
        weights = np.ones(shape)
        for source, others, mark, share in zip(sources, given, marks, shares, strict=True):
            for k in np.flatnonzero(source.times == time):
                arguments = {
                    n: np.broadcast_to(v[..., k, None], (*v.shape[:-2], *shape))
                    for n, v in others.items()
                }
                for name in x.keys() & source.takes:
                    arguments[name] = (x[name] - mark.get(name, 0)).reshape(
                        *equations.shape(name), *shape
                    )
                share[:, k], weights = _weighted(weights, source.scores(arguments))
            mark.update({name: x[name].copy() for name in mark if time in source.begins})
        effective[:, cut] = particles / (weights**2).mean(axis=1)
        kept = _resampled(weights, offsets[:, cut])
        for rows in state.array, *(rows for mark in marks for rows in mark.values()):
            rows[:] = rows.take(kept, axis=1)

    problems = stepping.blank_failures(
        batch, failure, np.full((batch.groups, 1), stops[-1][:, None])
    )
    return shares, effective, problems | {SKIPPED: skips_forcing(batch, cuts[-1], is_quick=True)}


def _weighted(weights: Floats, scores: Floats) -> tuple[Floats, Floats]:
    """Return each cell's log-likelihood of one observation, and the weights after it.

    Weights are (cell, particle), with a mean of 1. They stay as they are if no particle will do.
    """
    logs = np.log(weights) + scores
    greatest = logs.max(axis=1, keepdims=True)
    new = np.where(np.isfinite(greatest), np.exp(logs - greatest), weights)
    mean = new.mean(axis=1, keepdims=True)
    return (greatest + np.log(mean))[:, 0], new / mean


def _resampled(weights: Floats, offsets: Floats) -> Ints:
    """Return the lanes to go on with: those that evenly spaced points meet along the weights."""
    edges = weights.cumsum(axis=1)
    below = np.ceil(edges / edges[:, -1:] * weights.shape[1] - offsets[:, None]).astype(np.int64)
    return np.arange(weights.size).repeat(np.diff(below, prepend=0).ravel())
