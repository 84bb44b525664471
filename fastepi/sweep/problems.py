"""The one warning of a call: how many cells have each problem, and what happened in them."""

import math
from collections.abc import Iterable, Mapping
from typing import NamedTuple, TypeAlias

import numpy as np
import xarray as xr

from .._types import Bools
from ..batch.keys import H
from ..checks import highest, warn
from ..results import DETAIL, DOUBTS, FAILED, NEGATIVE, Cause, Detail, Doubt, Result
from .chunks import Slices
from .job import Job

_ROUNDING = 1e-12  # of a cell's greatest state: what rounding can take another below 0

_REMEDIES = {
    Doubt.SEVERAL_ATTRACTORS: "the rate depends on which disease-free state the model is in; "
    "choose one with infection_free={...}",
    Doubt.UNBOUNDED: "the uninfected grow or shrink for ever, and the rate changes as they do, "
    "or they settle too slowly to tell; balance their births and deaths",
    Doubt.NO_LINEAR_GROWTH: "a small infection does not grow in proportion to its size; "
    "remove imports and powers of I, or use simulate",
    Doubt.NOT_CONVERGED: "the disease-free state or the average along it did not settle; "
    "try another h, a longer t_end, or infection_free={...}",
    Doubt.UNSTABLE_STEP: "the scheme makes a mode grow that decays in the equations; "
    "use a smaller h, or h=0",
    Doubt.SKIPPED_FORCING: "the steps miss over 1% of the mean of a coefficient; "
    "use a smaller h, or h=0",
    Doubt.RANDOM: "the step draws random numbers, so it has no growth rate; "
    "use model.mean_field() for that, or extinction for its chance to die out",
    Doubt.TRANSMISSION_IS_LOSS: "the transmission parameter also scales a loss of infection; "
    "give new infections a factor of their own, and name that as transmission",
    Doubt.NO_R0: "no multiple of the transmission gives zero growth; "
    "list every route of infection in transmission, or use the growth rate",
    Doubt.CONTINUUM: "some equilibria are not isolated, and are left out; if a total is conserved "
    "give it with initial={...}, and else add births and deaths or use simulate",
    Doubt.NEUTRAL: "an eigenvalue is on the edge of stability, is undefined or cannot be resolved, "
    "so stable is NaN; move a parameter a little, or use attractor",
    Doubt.INCOMPLETE: "there may be more equilibria, as on a jump, or one did not converge; "
    "raise most= if the list is full, add starts with initial={...}, or try another h",
    Doubt.LOST_BRANCH: "a branch could not be followed to its end, so points may be missing; "
    "narrow the bracket round where it stops, and make the model continuous there",
}

_CAUSES = {
    Cause.NOT_FINITE: "a state or its rate was not finite, from an overflow, a 0/0, a root or a "
    "logarithm of a negative number, or an error that your function raised",
    Cause.SINGULAR: "a state or its rate blows up, so that no step is short enough",
    Cause.CHATTERS: "a switch or a pulse turns on and off ever faster; write it as an `if` on a "
    "state whose rate it changes, or give it two levels with fe.When",
    Cause.TOO_MANY_STEPS: "the solution changes so fast that the run would take over a hundred "
    "million steps; shorten it",
    Cause.UNDERFLOWS: "a state came back from below 1e-250, where its size was lost; "
    "add a small import, or shorten the run",
    Cause.DELAY: "the delay's past could not be resolved to 8 digits; shorten the run, or give h",
}


class Problem(NamedTuple):
    """How many cells have one kind of problem, where the first is, and what happened."""

    cells: int
    first: dict[str, int]  # the place of the first such cell, along each dimension
    detail: Detail


Problems: TypeAlias = Mapping[str, Problem]


def problems_of(job: Job, chunk: Slices, result: Result) -> Problems:
    """Return the problems of one chunk's cells."""
    parts = dict(zip(job.call.grid.sizes, chunk, strict=True))
    flags = {key: (x, list(parts)) for key, x in result.items() if key[0] == "#" and "." not in key}
    doubt = result.get("doubt")  # which may be a state of that name, with another dtype
    if doubt is not None and doubt.dtype == DOUBTS and doubt.any() and "doubt" in job.places(chunk):
        dims = list(job.variables["doubt"].dims)
        flags |= {f"#{kind.name}": (doubt & kind.value, dims) for kind in Doubt}

    problems = {}
    for key, (has_it, dims) in flags.items():
        if len(cells := has_it.ravel().nonzero()[0]):
            place = np.unravel_index(cells[0], [parts[x].stop - parts[x].start for x in dims])
            first = {dim: parts[dim].start + int(k) for dim, k in zip(dims, place, strict=True)}
            detail = Detail(*map(float, result.get(key + DETAIL, ())))
            problems[key] = Problem(len(cells), first, detail)
    return problems


def merged(of_chunks: Iterable[Problems]) -> Problems:
    """Return the problems of all these chunks together, in whatever order they come."""
    total: dict[str, Problem] = {}
    for key, new in (pair for problems in of_chunks for pair in problems.items()):
        new = Problem(new[0], new[1], Detail(*new[2]))  # a journal holds plain lists
        both = sorted([total.get(key, new), new], key=lambda x: list(x.first.values()))
        worst = min(both, key=lambda x: x.detail.value) if key == NEGATIVE else both[0]
        cells = new.cells + (total[key].cells if key in total else 0)
        total[key] = Problem(cells, both[0].first, worst.detail)
    return total


def warn_of(job: Job, problems: Problems) -> None:
    """Give the call's one warning, if there is anything to say."""
    if problems:
        order = FAILED, NEGATIVE, *job.notes, *(f"#{kind.name}" for kind in Doubt)
        warn("; ".join(_described(job, key, problems[key]) for key in order if key in problems))


def first_at(coords: Mapping, place: Mapping) -> str:
    """Name the cell at this index along each dimension, for a message. One cell needs no name."""
    labels = {dim: coords[dim].values[k] if dim in coords else k for dim, k in place.items()}
    shown = (
        f"{dim} = {format(x, '.10g') if isinstance(x, float) else x}" for dim, x in labels.items()
    )
    return f" (the first at {', '.join(shown)})" if labels else ""


def in_cells(grid: xr.DataArray, chosen: Bools) -> str:
    """Say how many of a grid's cells are `chosen`, which is flat, and where the first is."""
    place = zip(grid.dims, np.unravel_index(chosen.argmax(), grid.shape), strict=True)
    return f"in {chosen.sum()} cell(s){first_at(grid.coords, dict(place))}"


def _described(job: Job, key: str, problem: Problem) -> str:
    """Return the sentence of the warning about one kind of problem, with its remedy."""
    place = first_at(job.coords, problem.first)
    if key in job.notes:
        return f"in {problem.cells} cell(s){place} {job.notes[key](problem.detail)}"
    equations, scheme, detail = job.call.equations, job.call.plan.scheme, problem.detail
    state = equations.elements[int(detail.row)] if detail.row >= 0 else "a state"
    if key == FAILED and detail.cause:
        return (
            f"{problem.cells} cell(s) could not be solved, and are NaN{place}: at t = "
            f"{detail.time:.6g} {_CAUSES[Cause(int(detail.cause))]}"
        )
    if key == FAILED:
        return (
            f"{problem.cells} cell(s) failed and are NaN{place}: "
            f"{state} {_how_it_failed(job, detail)}"
        )
    if key == NEGATIVE:
        is_stepped = highest(job.call.plan.numbers[H]) > 0
        remedy = (
            "use a smaller h"
            if scheme != "map" and is_stepped
            else "take no more from it than it holds"
        )
        remedy += ", or if it may be negative, list it in signed=" * equations.users_own
        if -detail.value <= _ROUNDING * detail.size:
            remedy = "so little is only rounding"
        culprit = f"scheme={scheme!r}" if is_stepped else "the equations"
        return (
            f"in {problem.cells} cell(s) {culprit} made a state negative{place}: {state} "
            f"fell to {detail.value:.3g} at worst, which is kept as it is; {remedy}"
        )
    kind = Doubt[key[1:]]
    return f"{problem.cells} cell(s) have the doubt {kind.name}{place}: {_REMEDIES[kind]}"


def _how_it_failed(job: Job, detail: Detail) -> str:
    """Say what became of a failed state, with only those causes that this model can have."""
    when = "" if math.isnan(detail.time) else f" by t = {detail.time:g}"
    if math.isinf(detail.value):
        return f"overflowed to {detail.value}{when}"
    equations = job.call.equations
    causes = {
        "an overflow or 0/0": True,
        "an implicit step with no solution": equations.custom and not equations.users_own,
        "a draw with a negative count or a probability outside 0 to 1": equations.random,
        "an error that your function raised": equations.custom,
    }
    return f"was NaN{when}, from {', or '.join(x for x, can_be in causes.items() if can_be)}"
