"""Equilibria that rest on a jump of a vector field, as a policy with a threshold makes one.

The fields on the two sides of the jump point against each other there, so that a mixture of them is
0 (Filippov 1988). The unknowns are the states and the share of one side in that mixture.
"""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from ..._types import Floats, Ints
from ...batch.keys import start_key
from ...results import DOUBTS, Doubt
from ...systems import derived, structure
from ...systems.code import Code
from ..periodic.cycles import Cycles
from ..tolerances import CLOSE, ROUNDING
from ..vectors import eigenvalues
from .search import searched


class Sliding(NamedTuple):
    """The equilibria of some cells that rest on a jump."""

    x: Floats  # (row, solution, cell); NaN where there is none
    values: np.ndarray  # (mode, solution, cell): the eigenvalues, the least stable first
    stable: Floats  # (solution, cell)
    doubt: Ints


def sliding(cycles: Cycles, hints: Floats, count_of_modes: int) -> Sliding:
    """Return the equilibria on a jump. Those on several at once are not sought."""
    batch, cells = cycles.batch, len(cycles)
    may_slide = batch.equations.custom and cycles.is_flow
    tests = structure.switches(Code.of(batch.equations, "rk4")) if may_slide else ()
    compared = {x for test in tests for x in test.args if x.reads & batch.equations.states.keys()}
    is_sought = all(test.size == 1 for test in tests)
    may_be_more = bool(tests) and (not is_sought or len(tests) > 1 < len(compared))

    x, values = np.empty((cycles.states, 0, cells)), np.empty((count_of_modes, 0, cells), complex)
    for k, test in enumerate(tests if is_sought else ()):
        mixed = replace(batch, equations=derived.sliding(batch.equations, k))
        mixed = mixed.with_numbers({start_key(derived.SHARE): np.full(cells, 0.5)})
        halves = np.full((1, *hints.shape[1:]), 0.5)
        problem, roots, _ = searched(Cycles(mixed), np.concatenate([hints, halves]))
        exists = (roots.z[-1] > CLOSE) & (roots.z[-1] < 1 - CLOSE) & ~roots.is_singular
        own = np.full((count_of_modes, *exists.shape), np.nan * 1j)
        if exists.any() and not (batch.h.any() or batch.equations.delays):
            holds_above = test.op in (np.greater, np.greater_equal)
            found = _modes(problem.take(np.nonzero(exists)[1]), roots.z[:, exists], holds_above)
            own[: len(found), exists] = found[:count_of_modes]
        x = np.hstack([x, np.where(exists, roots.z[:-1], np.nan)])
        values = np.hstack([values, own])

    lead = values[0].real
    stable = np.select([lead < 0, lead > 0], [1.0, 0.0], np.nan)
    is_unknown = (np.isnan(stable) & ~np.isnan(x[0])).any(axis=0)
    doubt = is_unknown * DOUBTS(Doubt.NEUTRAL) | may_be_more * DOUBTS(Doubt.INCOMPLETE)
    return Sliding(x, values, stable, doubt)


def _modes(problem: Cycles, z: Floats, holds_above: bool) -> np.ndarray:
    """Return the eigenvalues (mode, lane) along the jump, and an infinite one across it.

    They are NaN where the switch does not act at once on the quantity that it tests.
    """
    jacobian = problem.change(z)[1]
    field, push, normal = jacobian[:, :-1, :-1], jacobian[:, :-1, -1:], jacobian[:, -1:, :-1]
    effect = (normal @ push)[:, 0]
    effect[np.abs(effect) <= ROUNDING * (np.abs(normal) @ np.abs(push))[:, 0]] = np.nan
    values = eigenvalues(field - push @ (normal @ field) / effect[..., None]).astype(complex)
    # The projection leaves one mode at 0, and each conserved total another.
    neutral = 1 + (problem.totals.number if problem.totals else np.zeros(len(problem), int))
    rank = np.argsort(np.argsort(np.abs(values)))
    values = np.where(rank < neutral[:, None], np.nan, values)
    values = np.where(rank == 0, effect * np.inf * (1 if holds_above else -1), values)
    return np.take_along_axis(values, np.lexsort((-values.imag, -values.real)), axis=1).T
