"""A delay of an array, whose length may differ between its elements."""

from collections.abc import Collection
from dataclasses import replace

import numpy as np
import xarray as xr

from ..checks import brief, is_from_pandas
from ..compiler.graph.graph import Shape
from ..parameters.delay import AnyDelay, Delay, Lag
from .dimensions import aligned, element, with_dims
from .equations import element_names
from .labels import Labels


def by_element(
    name: str, delay: AnyDelay, shape: Shape, likely: Collection[tuple[str, ...]], labels: Labels
) -> dict[str, AnyDelay]:
    """Return a delay under its name, or if its tau differs by group, one for each element.

    `shape` is that of what the delay remembers, and `likely` are the dimensions it may have.
    """
    if not isinstance(delay, Lag | Delay):
        return {name: delay}
    tau = delay.tau
    own = set(labels).intersection(tau.dims) if isinstance(tau, xr.DataArray) else set()
    if not (own or (shape and is_from_pandas(tau)) or isinstance(tau, np.ndarray)):
        aligned(name, tau, (), labels)  # which checks for a misnamed dimension
        return {name: delay}

    fitting = [dims for dims in likely if own <= set(dims)]
    if len(fitting) != 1:
        raise ValueError(
            f"{name} has a tau for each group, {brief(tau)}, and its function returns the shape "
            f"{shape}; let it return a value for each group, and name their dimensions with "
            f"dims={{{name!r}: ...}} in the decorator. To sweep tau, use fe.axis(name, values)"
        )
    (dims,) = fitting
    tau = aligned(name, with_dims(name, tau, dims), dims, labels)
    elements = zip(element_names(name, shape), np.ndindex(shape), strict=True)
    return {label: replace(delay, tau=element(tau, dims, index)) for label, index in elements}
