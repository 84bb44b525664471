"""What `help()` shows of a verb: a plain signature, and the shared arguments, described once."""

import inspect
import re
import textwrap
from collections.abc import Callable, Iterable
from typing import Any, ParamSpec, TypeVar

Arguments = ParamSpec("Arguments")
Returned = TypeVar("Returned")

_SHARED = """\
model : system
    A system built with its parameters, such as ``fe.EcoEpi(Lambda=0.3, ...)``. Each of its
    numbers may be an axis.
initial : dict or xarray.Dataset
    The value of each state at `t0`. Each may be an axis. It may be one time of a run, an
    equilibrium, or a result of `attractor`. `DelayedSIRS` also takes
    ``"I_past"``, the values of I one step earlier, two steps earlier, and so on.
window : float, optional
    Take `R_lower` and `R_upper` over ``window + 1`` steps, or over a time `window` in continuous
    time, instead of over a whole forcing period.
infection_free : dict, optional
    The value of each uninfected state from which the disease-free orbit is followed. Give it
    where the model has several, as a closed population has.
t0 : float, default 0
    The time at which the run starts. It must be given if `initial` is the state of a run at a time
    when the forcing is not that of time 0.
history : xarray.Dataset or dict, optional
    The past that the delays read: an earlier result that ends at `t0` and has every step, or a
    function of time for each state. A state that a dict leaves out is held at `initial`.
    If `initial` is a whole run that ends at `t0`, that is the past by default.
repeats : int or list of int, optional
    How often to run each cell of a model that draws, along the dimension `repeat`; or which
    repeats to run. Each has the same uniform numbers in every cell. Without it, the cells are
    independent.
seed : int, optional
    The same seed gives the same draws, under any chunks and on any scheduler. Without one it is
    drawn. Either is kept in the attribute ``fastepi_seed``.
scheme : {"map", "rk4", "euler"}, optional
    How to take a step of h > 0. The default is the system's own map, or RK4 if it has none.
h : float, list or axis, optional
    The step size; 1 by default for a map. With 0, which is their default, differential equations
    are solved to a tolerance. That takes the equations behind a published map too.
phi : callable, optional
    A function of h that multiplies every rate in place of h.
device : {"cpu", "cuda"}, default "cpu"
    With "cuda", each run is a thread of an NVIDIA GPU. That needs the extra ``cuda``.
out : str or path, optional
    A ``.nc`` or ``.zarr`` path to stream the result to. After an interruption, the same call
    resumes.
lazy : bool, default False
    Return dask arrays, and compute nothing until asked.
chunks : int, optional
    The number of cells in one task. It never changes a result.
progress : bool, optional
    Force the progress bar on or off. By default it appears after a second, in a terminal or a
    notebook.
"""
_ENTRIES = {entry.split()[0]: entry for entry in re.split(r"\n(?=\w)", _SHARED.strip())}


def with_shared_arguments(verb: Callable[Arguments, Returned]) -> Callable[Arguments, Returned]:
    """Replace each line such as `{t0, h}` in a verb's docstring with those arguments' entries."""

    def entries(line: re.Match[str]) -> str:
        text = "\n".join(_ENTRIES[name] for name in line["names"].split(", "))
        return textwrap.indent(text, line["indent"])

    if verb.__doc__:  # python -OO drops docstrings
        placeholder = re.compile(r"^(?P<indent> *)\{(?P<names>\w+(, \w+)*)\}$", re.MULTILINE)
        verb.__doc__ = placeholder.sub(entries, inspect.cleandoc(verb.__doc__))
    return verb


def with_plain_signatures(things: Iterable[Any]) -> None:
    """Take the types out of the signatures that `help()` shows for these functions and classes.

    It would spell out every alias of a type. The docstrings have the types.
    """
    for thing in things:
        if inspect.isfunction(thing) or (isinstance(thing, type) and "__init__" in vars(thing)):
            signature = inspect.signature(thing)  # type: ignore[arg-type]
            plain = [x.replace(annotation=x.empty) for x in signature.parameters.values()]
            thing.__signature__ = inspect.Signature(plain)  # type: ignore[union-attr]
