"""`elasticities`: by what share an answer changes with each parameter."""

from collections.abc import Callable, Mapping
from numbers import Real
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from .._types import Floats
from ..checks import Number, brief, choice, number, warn
from ..sweep.grid import TRIAL
from .reproduction_number import reproduction_number
from .thresholds import thresholds

_VERBS: dict[str, Callable[..., xr.Dataset]] = {
    "R0": reproduction_number,
    "growth_rate": thresholds,
}
_CENTRAL = np.linspace(-3, 3, 7)  # steps in the logarithm of a parameter
_STEPS = 2.0**-7, 2.0**-10, 2.0**-13  # the next is tried where the answer bends too sharply
_STEEPEST = 1e9  # a greater elasticity is that of an answer which is 0 but for rounding
_AIM, _LEAST = 1e-6, 1e-4  # for the error, which is estimated on the safe side


def elasticities(
    build: Callable[..., Any],
    at: Mapping[str, Any],
    of: str | Callable[[Any], xr.DataArray] = "R0",
    **options: Any,
) -> xr.DataArray:
    """The local sensitivity of R0 to each parameter p: ∂ ln R0 / ∂ ln p.

    This is the normalised forward sensitivity index (Chitnis, Hyman and Cushing 2008). An
    elasticity of 2 means that 1% more of p gives 2% more of R0.

    Parameters
    ----------
    build : callable
        ``build(**at)`` returns the model. It is called with DataArrays, which it should pass on as
        it would numbers. A decorated function or a published system will do.
    at : dict
        The arguments of `build`. Each number or axis is varied, and anything else is passed on.
    of : {"R0", "growth_rate"} or callable, default "R0"
        The answer, or a function from what `build` returns to a DataArray.
    **options
        For `reproduction_number` or `thresholds`, such as `h`.

    Returns
    -------
    xarray.DataArray
        Over `parameter` and any swept dimensions, to about 6 digits. It is NaN, with a warning,
        where the answer is 0 or NaN, or has a kink.

    Examples
    --------
    >>> import fastepi as fe
    >>> @fe.ode(states=("S", "I"), infected="I", transmission="beta")
    ... def sir(S, I, beta, gamma, mu):
    ...     return mu - mu * S - beta * S * I, (beta * S - gamma - mu) * I
    >>> found = fe.elasticities(sir, {"beta": 3, "gamma": 0.9, "mu": 0.1})
    >>> found.round(6).to_series().to_dict()
    {'beta': 1.0, 'gamma': -0.9, 'mu': -0.1}
    """
    if not callable(build):
        raise TypeError(f"build is {brief(build)}; give a function from parameters to a model")
    at = at.to_dict() if isinstance(at, pd.Series) else at
    measure, varied = _measure(of, options), _numbers(at)

    def at_steps(steps: Floats) -> xr.DataArray:
        """Return the answer over `TRIAL`: at `at`, then with each step in each parameter."""
        # (parameter, trial): 1 in the first trial, and in all those that vary another parameter.
        factors = np.exp(np.pad(np.kron(np.eye(len(varied)), steps[steps != 0]), ((0, 0), (1, 0))))
        pairs = zip(varied.items(), factors, strict=True)
        trials = {name: x * xr.DataArray(own, dims=TRIAL) for (name, x), own in pairs}
        return _over_trials(measure(build(**{**at, **trials})), factors.shape[1])

    # For each elasticity: the best slope so far, its error, and whether the answer moves in jumps.
    best, least, is_stair = np.array(np.nan), np.array(np.inf), np.array(False)
    for step in _STEPS:
        steps = step * _CENTRAL
        try:
            values = at_steps(steps)
        except ValueError:  # a parameter may be at its greatest, as a share of 1 is
            steps = steps - steps.max()
            values = at_steps(steps)
        slope, error = _logarithmic_slopes(values.values, steps)
        # A time of peak moves by whole saved steps, so it stands still when looked at closely.
        is_flat = (slope == 0).all(axis=-1, keepdims=True) & callable(of)
        is_stair = is_stair | (slope == 0) & (is_flat | (np.abs(best) > _LEAST))
        best, least = np.where(error < least, slope, best), np.fmin(error, least)
        is_defined = np.isfinite(values.values[..., :1]) & (values.values[..., :1] != 0)
        if not (callable(of) or ((least > _AIM) & is_defined).any()):
            break

    is_known = (least <= _LEAST) & ~is_stair
    if not is_known.all():
        names = np.array(list(varied))[~is_known.reshape(-1, len(varied)).all(axis=0)]
        warn(
            f"{np.count_nonzero(~is_known)} elasticities, to {', '.join(names)}, are NaN: the "
            "answer is 0, NaN or not smooth there; move `at` a little, or use sample and prcc"
        )
    cell = values.isel({TRIAL: 0})
    return xr.DataArray(
        np.where(is_known, best, np.nan),
        {**cell.coords, "parameter": list(varied)},
        (*cell.dims, "parameter"),
        name="elasticity",
        attrs={"long_name": f"elasticity of {values.name or 'the answer'}"},
    )


def _measure(
    of: str | Callable[[Any], xr.DataArray], options: dict[str, Any]
) -> Callable[[Any], xr.DataArray]:
    """Return the function from a model to the answer that `of` names, or `of` itself."""
    if refused := sorted({"out", "lazy"} & options.keys()):
        raise TypeError(f"elasticities takes no {refused[0]}; it returns a DataArray in memory")
    if not callable(of):
        verb = _VERBS[choice("of", of, tuple(_VERBS))]
        return lambda model: verb(model, **options)[of]
    for name in options:
        raise TypeError(f"{name} is given, but `of` is your own function; pass it on in there")
    return of


def _numbers(at: object) -> dict[str, Number]:
    """Return the entries of `at` that can be varied: its numbers and axes."""
    if not isinstance(at, Mapping):
        raise TypeError(f"at is {brief(at)}; give a dict of build's arguments")
    at = {name: x[()] if isinstance(x, np.ndarray) else x for name, x in at.items()}
    kinds = Real | xr.DataArray | pd.Series
    varied = {
        x: number(x, v) for x, v in at.items() if isinstance(v, kinds) and type(v) is not bool
    }
    if not varied:
        raise ValueError(f"at is {brief(at)}; give at least one number to vary")
    return varied


def _over_trials(values: object, count: int) -> xr.DataArray:
    """Return the checked answer with `TRIAL` last, and without the coordinates along that."""
    if not isinstance(values, xr.DataArray):
        raise TypeError(f"of returned {brief(values)}; return one variable, such as result.I_mean")
    if "parameter" in (*values.dims, *values.coords):
        raise ValueError("an axis is named 'parameter', which the result needs; rename it")
    if values.sizes.get(TRIAL) != count:
        raise ValueError(
            "the answer has lost the dimension of the trials; let build pass its arguments on, and "
            'let `of` name the dimension that it reduces, as in run.I.max("time")'
        )
    along = [name for name, x in values.coords.items() if TRIAL in x.dims]
    return values.drop_vars(along).transpose(..., TRIAL).compute()


def _logarithmic_slopes(values: Floats, steps: Floats) -> tuple[Floats, Floats]:
    """Return the elasticities and their errors, each (..., parameter), from values (..., trial).

    Each is the slope of the polynomial through all the steps. Its error is how far the slope
    through all but one differs, which shows a kink too.
    """
    others = values[..., 1:].reshape(*values.shape[:-1], -1, len(steps) - 1)
    with np.errstate(all="ignore"):
        changes = others / values[..., :1, None] - 1
        nodes = steps[steps != 0]
        slope, rougher = (changes[..., k:] @ _weights(nodes[k:]) for k in (0, 1))
        error = np.abs(slope - rougher) / (1 + np.abs(slope))
        return slope, np.where(np.abs(slope) < _STEEPEST, error, np.nan)


def _weights(nodes: Floats) -> Floats:
    """Return the weights that turn a polynomial's values at `nodes` into its slope at 0.

    The polynomial is 0 at 0.
    """
    unit = np.abs(nodes).max()
    return np.linalg.inv(np.vander(nodes / unit, len(nodes) + 1)[:, :-1])[-1] / unit
