"""Sort settled runs by the attractor that they have reached.

Each run is described by marks, such as a state's greatest value, and each mark has a tolerance.
Runs belong together unless a gap in some mark parts them. Finding gaps takes only a sort, so the
cost hardly depends on the number of attractors, and the order of the runs does not matter.

A *run* is one simulation from one start, and a *setting* is the parameters that several runs share.
An *element* is a state, or one entry of a state that is an array, and its *scale* is its typical
size. A *loop* is a limit cycle whose samples do not repeat. The *blend* is a weighted sum of all
the elements. `chosen` always picks the runs that a function looks at.
"""

from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from ..._types import Bools, Floats, Ints
from ...results import Motion
from ..vectors import uneven

# Two marks agree if they are within the sum of their tolerances.
_VANISHED = 1e-6  # of a state's scale; `attractor` calls it gone at a tenth of this
_CYCLE = 3e-5  # of a state's size; a run with a period has at most 1e-5 still to go
_LOOP = 0.01  # of a state's range; a limit cycle's range has settled to a tenth of this
_CHAOS = 0.1  # of a state's range; a chaotic run meets its extremes only now and then
_MEAN = 0.1  # of a state's range; a mean over a few loops depends on where they were cut
_ALIGNED = 0.2  # of a full alignment: about 3 standard errors of that of 64 samples
_FEWEST_SAMPLES = 32  # fewer tell nothing about their scatter
_RARE = 0.05  # of the runs on the commonest chaos; a set this small may be its fringe
_TIE = 0.01  # of a state's range; closer means leave the numbering to the next state


class Element(NamedTuple):
    """One state, or one element of an array of them, in every run."""

    samples: Floats  # (run, sample)
    low: Floats  # for each run: the least value in its second half; `high` and `mean` are alike
    high: Floats
    mean: Floats
    scale: Floats


class Runs(NamedTuple):
    """What `attractor` has found. Each array has a value for each run."""

    setting: Ints  # runs of different settings are never compared
    motion: Ints  # a `Motion`
    period: Ints  # in samples; 0 unless the run is periodic
    elements: Sequence[Element]
    short_arc: bool  # whether the samples are too close in time to stand for the attractor


class Mark(NamedTuple):
    """A number that describes each run, and how far it may be off."""

    value: Floats
    tolerance: Floats


def number_attractors(runs: Runs) -> Ints:
    """Return each run's attractor, counted from 0 within its setting; -1 if it has not settled."""
    periodic = np.flatnonzero(runs.motion == Motion.PERIODIC)
    wandering = np.flatnonzero(np.isin(runs.motion, (Motion.LIMIT_CYCLE, Motion.CHAOTIC)))
    attractor = np.full(len(runs.motion), -1)
    for chosen, marks in (periodic, _cycle_marks), (wandering, _wandering_marks):
        if len(chosen):
            found = part(runs.setting[chosen], list(marks(runs, chosen)))
            attractor[chosen] = attractor.max() + 1 + found
    attractor[_stragglers(runs, attractor)] = -1
    settled = attractor >= 0
    if settled.any():
        attractor[settled] = _ranks(runs, attractor, settled)
    return attractor


def _cycle_marks(runs: Runs, chosen: Ints) -> Iterator[Mark]:
    """Yield the marks of periodic runs: the extreme samples of each element, and of the blend.

    They do not depend on the phase at which a run is sampled.
    """
    longest = runs.period[chosen].max()
    blend = np.zeros((len(chosen), longest))
    blend_tolerance = np.zeros(len(chosen))
    for element, weight in zip(runs.elements, _weights(runs, chosen), strict=True):
        samples = element.samples[chosen, -longest:]
        tolerance = _CYCLE * np.abs(samples).max(axis=1) + _VANISHED * element.scale[chosen]
        yield Mark(samples.min(axis=1), tolerance)
        yield Mark(samples.max(axis=1), tolerance)
        blend += weight[:, None] * samples
        blend_tolerance += weight * tolerance
    yield Mark(blend.min(axis=1), blend_tolerance)
    yield Mark(blend.max(axis=1), blend_tolerance)


def _wandering_marks(runs: Runs, chosen: Ints) -> Iterator[Mark]:
    """Yield the marks of loops and of chaos: each element's range and mean, and `_alignment`."""
    share = np.where(runs.motion[chosen] == Motion.CHAOTIC, _CHAOS, _LOOP)
    for element in runs.elements:
        extent, least = _extent(element, chosen)
        yield Mark(element.low[chosen], share * extent + least)
        yield Mark(element.high[chosen], share * extent + least)
        yield Mark(element.mean[chosen], _MEAN * extent + least)
    if not runs.short_arc and runs.elements[0].samples.shape[1] >= _FEWEST_SAMPLES:
        yield _alignment(runs, chosen)


def _alignment(runs: Runs, chosen: Ints) -> Mark:
    """Return a mark for whether the elements of a run rise and fall together.

    It is the scatter of the blend, divided by the sum of the scatters of its terms. That is 1 if
    they move in step, and less if they cancel.

    Samples can fall in a calm spell of chaos, or creep along a part of a loop. So the tolerance is
    wider, the less a run scatters beside the liveliest of its setting, and on a loop it is
    infinite.
    """
    blend = np.zeros((len(chosen), runs.elements[0].samples.shape[1]))
    of_elements = np.zeros(len(chosen))
    for element, weight in zip(runs.elements, _weights(runs, chosen), strict=True):
        weighted = weight[:, None] * element.samples[chosen]
        blend += weighted
        of_elements += _scatter(weighted)
    setting = runs.setting[chosen]
    of_elements += _VANISHED
    calm = 1 - of_elements / greatest_by(setting, of_elements)[setting]
    tolerance = np.where(runs.motion[chosen] == Motion.CHAOTIC, np.maximum(calm, _ALIGNED), np.inf)
    return Mark(_scatter(blend) / of_elements, tolerance)


def _scatter(samples: Floats) -> Floats:
    """Return the mean absolute deviation of each row."""
    return np.abs(samples - samples.mean(axis=1, keepdims=True)).mean(axis=1)


def _stragglers(runs: Runs, attractor: Ints) -> Ints:
    """Return the indices of the chaotic runs that seem to have seen only part of their attractor.

    `attractor` labels each run's set. These runs are in a set that is rare beside the commonest
    chaotic set of their setting, and lie within its ranges. They count as unsettled.
    """
    chaotic = np.flatnonzero(runs.motion == Motion.CHAOTIC)
    setting = runs.setting[chaotic]
    set_size = np.bincount(attractor[chaotic])[attractor[chaotic]]
    largest = greatest_by(setting, set_size)[setting]
    commonest = set_size == largest
    straggles = set_size <= _RARE * largest
    for element in runs.elements:
        extent, least = _extent(element, chaotic)
        for reach in element.high[chaotic], -element.low[chaotic]:
            limit = np.where(commonest, reach + _CHAOS * extent + least, -np.inf)
            straggles &= reach <= greatest_by(setting, limit)[setting]
    return chaotic[straggles]


def _extent(element: Element, chosen: Ints | Bools) -> tuple[Floats, Floats]:
    """Return for each chosen run the element's high - low, and the least difference that counts.

    The second keeps a tolerance above 0 where the element stands still.
    """
    low = element.low[chosen]
    high = element.high[chosen]
    return high - low, _CYCLE * np.maximum(-low, high) + _VANISHED * element.scale[chosen]


def _weights(runs: Runs, chosen: Ints) -> Iterator[Floats]:
    """Yield each element's weight in the blend, for each chosen run.

    The weights all differ, and are divided by the element's greatest scale in the setting. Two
    patches in step and out of step agree in each element, and differ in the blend.
    """
    setting = runs.setting[chosen]
    for element, weight in zip(runs.elements, uneven(len(runs.elements)), strict=True):
        yield weight / greatest_by(setting, element.scale[chosen])[setting]


def _ranks(runs: Runs, attractor: Ints, settled: Bools) -> Ints:
    """Return the rank of each settled run's attractor among those of its setting.

    They are ordered by the first element's mean, then by the second's, and so on.
    """
    _, members, count = np.unique(attractor[settled], return_inverse=True, return_counts=True)
    setting = greatest_by(members, runs.setting[settled]).astype(np.int64)
    # Each element in turn splits the attractors that are still tied, and keeps the order so far.
    place = setting
    for element in runs.elements:
        extent, least = _extent(element, settled)
        tolerance = least + np.where(runs.period[settled] > 0, 0, _TIE * extent)
        sums = (np.bincount(members, x) for x in (_means(runs, element)[settled], tolerance))
        place = _part_by(place, Mark(*(x / count for x in sums)))
    order = np.argsort(place, kind="stable")
    first_of_setting = np.searchsorted(setting[order], setting)
    return (np.argsort(order) - first_of_setting)[members]


def _means(runs: Runs, element: Element) -> Floats:
    """Return an element's mean in each run: over its last period, or over time if it has none."""
    longest = max(runs.period.max(), 1)
    # This mask (run, sample) picks each run's last `period` samples.
    in_period = np.arange(longest, 0, -1) <= runs.period[:, None]
    total = element.samples[:, -longest:].sum(axis=1, where=in_period)
    return np.where(runs.period > 0, total / np.maximum(runs.period, 1), element.mean)


def part(label: Ints, marks: Sequence[Mark]) -> Ints:
    """Split the sets of equal `label` until no mark has a gap within one; return labels from 0.

    A mark gives each run the interval value ± tolerance. A *gap* is a value that none of a set's
    intervals covers, with some of them on either side.
    """
    label = np.unique(label, return_inverse=True)[1]
    while True:
        before = label.max()
        for mark in marks:
            label = _part_by(label, mark)
        if label.max() == before:
            return label


def _part_by(label: Ints, mark: Mark) -> Ints:
    """Return new labels, with each set of equal `label` split at the gaps of one mark.

    They are in the order of the old labels, and within one of those in the order of the mark.
    """
    low = mark.value - mark.tolerance
    high = mark.value + mark.tolerance
    if (greatest_by(label, low) <= -greatest_by(label, -high)).all():  # each set shares a point
        return label
    by_low = np.lexsort((low, label))
    by_high = np.lexsort((high, label))
    # There is a gap where the k intervals that end first all end before the next one begins.
    gap = high[by_high[:-1]] < low[by_low[1:]]
    next_set = np.diff(label[by_low]) > 0
    parted = np.zeros_like(label)
    parted[by_low[1:]] = np.cumsum(gap | next_set)
    return parted


def greatest_by(label: Ints, values: Floats | Ints) -> Floats:
    """Return an array whose entry k is the greatest of the values with label k, or -inf if none."""
    greatest = np.full(label.max(initial=-1) + 1, -np.inf)
    np.maximum.at(greatest, label, values.astype(float, copy=False))
    return greatest
