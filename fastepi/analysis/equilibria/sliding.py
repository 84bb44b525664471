"""Equilibria that rest on a jump of a vector field, as a policy with a threshold makes one.

The fields on the two sides of the jump point against each other there, so that a mixture of them is
0 (Filippov 1988). The unknowns are the states and the share of one side in that mixture.

A jump comes from a *test*, a comparison in the model such as I > threshold. Its *gap* is its left
side less its right side, and the share is that of the field for which the test is true.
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
    stable: Floats  # (solution, cell): 1, 0, or NaN if the eigenvalues do not tell
    doubt: Ints  # the `Doubt` flags of each cell


def sliding(cycles: Cycles, hints: Floats, count_of_modes: int) -> Sliding:
    """Return each cell's equilibria on a jump, with `count_of_modes` eigenvalues of each.

    `hints` are states (row, hint, cell) to start from. Only a user's own unforced vector field is
    searched. Equilibria on several jumps at once are not sought, nor any if a test compares arrays,
    and where there may be such the cells are `INCOMPLETE`. The eigenvalues are NaN if h > 0 or if
    there are delays.
    """
    batch, cells = cycles.batch, len(cycles)
    may_slide = batch.equations.custom and cycles.is_flow
    tests = structure.switches(Code.of(batch.equations, "rk4")) if may_slide else ()
    compared = {x for test in tests for x in test.args if x.reads & batch.equations.states.keys()}
    is_sought = all(test.size == 1 for test in tests)
    # Two jumps can meet only if there are several tests, and they compare different quantities.
    may_be_more = bool(tests) and (not is_sought or len(tests) > 1 < len(compared))

    x, values = np.empty((cycles.states, 0, cells)), np.empty((count_of_modes, 0, cells), complex)
    for k, test in enumerate(tests if is_sought else ()):
        mixed = replace(batch, equations=derived.sliding(batch.equations, k))
        mixed = mixed.with_numbers({start_key(derived.SHARE): np.full(cells, 0.5)})
        halves = np.full((1, *hints.shape[1:]), 0.5)
        problem, roots, _ = searched(Cycles(mixed), np.concatenate([hints, halves]))
        # The last unknown is the share, which must lie strictly between 0 and 1.
        exists = (roots.z[-1] > CLOSE) & (roots.z[-1] < 1 - CLOSE) & ~roots.is_singular
        own = np.full((count_of_modes, *exists.shape), np.nan * 1j)
        if exists.any() and not (batch.h.any() or batch.equations.delays):
            is_true_above = test.op in (np.greater, np.greater_equal)
            found = _modes(problem.take(np.nonzero(exists)[1]), roots.z[:, exists], is_true_above)
            own[: len(found), exists] = found[:count_of_modes]
        x = np.hstack([x, np.where(exists, roots.z[:-1], np.nan)])
        values = np.hstack([values, own])

    lead = values[0].real
    stable = np.select([lead < 0, lead > 0], [1.0, 0.0], np.nan)
    is_unknown = (np.isnan(stable) & ~np.isnan(x[0])).any(axis=0)
    doubt = is_unknown * DOUBTS(Doubt.NEUTRAL) | may_be_more * DOUBTS(Doubt.INCOMPLETE)
    return Sliding(x, values, stable, doubt)


def _modes(problem: Cycles, z: Floats, is_true_above: bool) -> np.ndarray:
    """Return the eigenvalues (mode, solution) along the jump, and an infinite one across it.

    `z` is (row, solution), with the share last. `is_true_above` says whether the test is true where
    its gap is positive. The infinite one is -inf if both fields point towards the jump, and inf if
    away. All are NaN where the share does not act at once on the gap.
    """
    jacobian = problem.change(z)[1]
    # These are the derivatives of the field by the states and by the share, and of the gap by the
    # states.
    field, push, normal = jacobian[:, :-1, :-1], jacobian[:, :-1, -1:], jacobian[:, -1:, :-1]
    effect = (normal @ push)[:, 0]
    effect[np.abs(effect) <= ROUNDING * (np.abs(normal) @ np.abs(push))[:, 0]] = np.nan
    values = eigenvalues(field - push @ (normal @ field) / effect[..., None]).astype(complex)
    # The projection leaves one mode at 0, and each conserved total another.
    neutral = 1 + (problem.totals.number if problem.totals else np.zeros(len(problem), int))
    rank = np.argsort(np.argsort(np.abs(values)))
    values = np.where(rank < neutral[:, None], np.nan, values)
    values = np.where(rank == 0, effect * np.inf * (1 if is_true_above else -1), values)
    return np.take_along_axis(values, np.lexsort((-values.imag, -values.real)), axis=1).T
