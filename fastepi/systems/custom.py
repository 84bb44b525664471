"""A user's own system: `@model` for a map and `@ode` for differential equations."""

import functools
from collections.abc import Callable, Mapping

from numpy.typing import ArrayLike

from .definition import Definition, Function, Names


def model(
    *,
    states: Names,
    infected: Names | None = None,
    transmission: Names | None = None,
    signed: Names | None = None,
    dims: Mapping[str, Names] | None = None,
    coords: Mapping[str, ArrayLike] | None = None,
    delays: Mapping[str, Function] | None = None,
    pulses: Mapping[str, Function] | None = None,
    counters: Names | None = None,
) -> Callable[[Function], Definition]:
    """Turn a function that takes one step into a system that every verb accepts.

    The function's arguments are the states, its parameters and, if it needs it, the step `dt`. It
    returns the next value of each state.

    Parameters
    ----------
    states : str or tuple of str
        The arguments that are states, in the order in which the function returns them.
    infected : str or tuple of str, optional
        The states that carry the infection, and are 0 without it. Thresholds need them.
    transmission : str or tuple of str, optional
        The parameters that scale new infections, which `reproduction_number` divides.
    signed : str or tuple of str, optional
        The states that may be negative, such as a temperature. In a model that names `infected`,
        any other state that turns negative is counted in a warning.
    dims : dict, optional
        The names of the dimensions of each state or parameter that is an array.
    coords : dict, optional
        The labels of a dimension, such as ``range(40)``. Without them, its size and its labels come
        from the values.
    delays : dict, optional
        For each argument that looks back, a function of states and parameters. The argument
        receives that function's weighted sum over the past. Building the model gives the weights,
        under the argument's name: a `Lag`, a `Delay` or a list.
    pulses : dict, optional
        For each pulse, a function of states and parameters that returns every state just after
        it, or a dict of those that it changes. Building the model says when it fires, under its
        name: `Every`, `At` or `When`.
    counters : str or tuple of str, optional
        States on which no other state depends, such as cumulative cases. They start at 0 unless
        given. `simulate` returns them, and the other verbs leave them out.

    Returns
    -------
    callable
        A decorator. Calling the decorated function with its parameters, by name, builds a model.

    Examples
    --------
    >>> import fastepi as fe
    >>> @fe.model(states=("S", "I"), infected="I", transmission="beta")
    ... def sir(S, I, beta, gamma, mu, dt):
    ...     S = (S + dt * mu) / (1 + dt * (mu + beta * I))
    ...     return S, (I + dt * beta * S * I) / (1 + dt * (gamma + mu))
    >>> round(float(fe.reproduction_number(sir(beta=0.6, gamma=0.19, mu=0.01)).R0), 6)
    3.0
    """
    return functools.partial(Definition, "step", **locals())


def ode(
    *,
    states: Names,
    infected: Names | None = None,
    transmission: Names | None = None,
    signed: Names | None = None,
    dims: Mapping[str, Names] | None = None,
    coords: Mapping[str, ArrayLike] | None = None,
    delays: Mapping[str, Function] | None = None,
    pulses: Mapping[str, Function] | None = None,
    counters: Names | None = None,
) -> Callable[[Function], Definition]:
    """Turn differential equations into a system that every verb accepts.

    The function's arguments are the states and its parameters. It returns each state's derivative.
    An argument `t` is the time, unless it is given a value. With no `h`, every verb solves the
    equations, and locates each `if`, kink and rounding in them.

    Parameters
    ----------
    states : str or tuple of str
        The arguments that are states, in the order in which the function returns them.
    infected, transmission, signed, counters : str or tuple of str, optional
        As in `model`.
    dims, coords, delays, pulses : dict, optional
        As in `model`.

    Returns
    -------
    callable
        A decorator. Calling the decorated function with its parameters, by name, builds a model.

    Examples
    --------
    >>> import fastepi as fe
    >>> @fe.ode(states=("S", "I"), infected="I", transmission="beta")
    ... def sir(S, I, beta, gamma, mu):
    ...     return mu - mu * S - beta * S * I, (beta * S - gamma - mu) * I
    >>> round(float(fe.thresholds(sir(beta=0.6, gamma=0.19, mu=0.01)).growth_rate), 6)
    0.4
    """
    return functools.partial(Definition, "field", **locals())
