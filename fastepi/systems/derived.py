"""Other equations, derived from a system's code. The engine runs them like any others."""

import functools
from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from ..compiler.graph import graph
from ..compiler.graph.derivative import differentiated
from ..compiler.graph.graph import Node, Op
from ..compiler.lower.rule import Rule
from . import structure
from .code import Code, tangent_name
from .equations import Equations

FACTOR = "@factor"  # of transmission, in the linearised infection subsystem
SHARE = "@share"  # the further state of `sliding`
_ROUNDING = 2.0**-51  # of a sum, as a share of the size of its terms
_LEAST_JUMP = 2**8 * _ROUNDING  # as the same share; rounding cannot explain so much

_derived_once = functools.lru_cache(maxsize=256)


class _Rules(NamedTuple):
    """The rules of a derived system, which `_assembled` makes into `Equations`."""

    rule: Rule
    pulses: dict[str, Rule]
    emits: dict[str, Rule]  # of the delays that the rule needs, by the name of the argument
    is_exact: bool  # whether no derivative in them is taken by differences


def disease_free(equations: Equations, scheme: str) -> Equations:
    """Return the equations of the uninfected states alone, with the infected ones at 0."""
    code = Code.of(equations, scheme)
    signed = tuple(name for name in equations.signed if name in code.uninfected)
    derived = _assembled(equations, scheme, code.uninfected, _disease_free(code))
    return replace(derived, infected=(), signed=signed)


def linearised(equations: Equations, scheme: str, is_at_rest: bool = False) -> Equations:
    """Return the disease-free system, beside the linearised infection subsystem on its orbit.

    The infected states hold tangents, which are infinite where the infection does not stay at 0.
    If the orbit `is_at_rest`, the uninfected states are not stepped.
    """
    rules = _linearised(Code.of(equations, scheme), is_at_rest)
    return _assembled(equations, scheme, list(equations.states), rules)


def variational(equations: Equations, scheme: str) -> Equations:
    """Return equations for the states and then their tangents, which the Jacobian moves.

    As in `linearised`, the tangents are listed as `infected`.
    """
    names = [*equations.states, *map(tangent_name, equations.states)]
    rules = _variational(Code.of(equations, scheme), equations.minds_jumps)
    derived = _assembled(equations, scheme, names, rules)
    dims = {tangent_name(name): own for name, own in equations.dims.items()}
    tangents = tuple(map(tangent_name, equations.states))
    return replace(derived, infected=tangents, dims={**equations.dims, **dims})


def instantaneous(equations: Equations) -> Equations:
    """Return the equations with a vector field in which no delay takes any time.

    It is 0 where its terms cancel to rounding, as when births equal deaths. A step that is long
    enough would otherwise follow what is left.
    """
    return replace(equations, field=_instantaneous(Code.of(equations, "rk4")), delays=())


def uncancelled(equations: Equations) -> Equations:
    """Return the equations with the vector field that they would have if no terms cancelled.

    Its rounding is in proportion to that.
    """
    return replace(equations, field=_uncancelled(Code.of(equations, "rk4")))


def opened(equations: Equations, scheme: str) -> Equations:
    """Return a map that takes the delayed sums as further states.

    It gives the rule's results, and then what the delays remember. So its Jacobian holds all that a
    characteristic equation needs.
    """
    dims = {d.name: tuple(f"@{d.name}{k}" for k in range(len(d.shape))) for d in equations.delays}
    labels = {
        dim: np.arange(size)
        for d in equations.delays
        for dim, size in zip(dims[d.name], d.shape, strict=True)
    }
    return replace(
        equations,
        states={name: name for name in (*equations.states, *dims)},
        dims={**equations.dims, **dims},
        labels={**equations.labels, **labels},
        step=_opened(Code.of(equations, scheme)),
        field=None,
        delays=(),
    )


def sliding(equations: Equations, switch: int) -> Equations:
    """Return equations whose zeros rest on one of `structure.switches`, as if no delay took time.

    A further state, `SHARE`, says for how much of the time the comparison holds. Its equation is
    the difference of the two sides.
    """
    field = _sliding(Code.of(equations, "rk4"), switch)
    states, signed = {**equations.states, SHARE: SHARE}, (*equations.signed, SHARE)
    return replace(equations, states=states, signed=signed, step=None, field=field, delays=())


def _assembled(
    equations: Equations, scheme: str, states: Sequence[str], rules: _Rules
) -> Equations:
    """Return the equations with other states and rules, and only the delays that those need."""
    delays = {d.name: d for d in equations.delays}
    delays |= {tangent_name(d.name): d._replace(is_tangent=True) for d in equations.delays}
    return replace(
        equations,
        states={name: name for name in states},
        step=rules.rule if scheme == "map" else None,
        field=None if scheme == "map" else rules.rule,
        pulses=rules.pulses,
        is_exact=rules.is_exact,
        delays=tuple(delays[name]._replace(name=name, emit=x) for name, x in rules.emits.items()),
    )


def _rules(
    code: Code,
    kind: str,
    results: Sequence[Sequence[Node]],
    emits: Mapping[str, Node],
    is_exact: bool = True,
) -> _Rules:
    """Return the rules that compute these nodes. `kind` tells them from others of this `code`.

    `results` are those of the step or field, and then of each pulse. `emits` are what the delays
    remember.
    """
    rule, *pulses = (Rule.derived(x, code, kind, k) for k, x in enumerate(results))
    emitting = {name: Rule.derived([x], code, kind, name) for name, x in emits.items()}
    return _Rules(rule, dict(zip(dict(code.pulses), pulses, strict=True)), emitting, is_exact)


def _needed(emits: Mapping[str, Node], results: Sequence[Node]) -> dict[str, Node]:
    """Return those of the delays' `emits` whose sums the results read."""
    names = {node.data for node in graph.arguments(results)}
    return {name: emit for name, emit in emits.items() if name in names}


def _without_infection(results: Sequence[Node], zeros: Mapping[Node, Node]) -> list[Node]:
    """Return the results with these nodes at 0. One that has 0 / 0 there is taken in the limit."""
    direction = {node: graph.known(np.ones(node.shape)) for node in zeros}
    values = graph.substituted(results, zeros)
    for k, value in enumerate(values):
        if any(x.op is Op.KNOWN and np.isnan(x.data).any() for x in graph.in_sequence([value])):
            found = differentiated([results[k]], direction, zeros)
            values[k] = found.limits[0] if found.is_singular else value
    return values


@_derived_once
def _disease_free(code: Code) -> _Rules:
    """Return the rules of `disease_free`. A delay that remembers only infection is 0 too."""
    zeros = code.zeros(code.infected)
    emits = {name: graph.substituted(emit.results, zeros)[0] for name, emit in code.delays}
    zeros |= code.zeros(name for name, emit in emits.items() if emit.is_all(0))
    results = [
        _without_infection([code.by_state(nodes)[name] for name in code.uninfected], zeros)
        for nodes in code.all_results
    ]
    return _rules(code, "disease free", results, _needed(emits, results[0]))


@_derived_once
def _linearised(code: Code, is_at_rest: bool) -> _Rules:
    """Return the rules of `linearised`, in which transmission is multiplied by `FACTOR`."""
    zeros = code.zeros(code.infected)
    direction = {node: node for node in zeros}  # from here on, an infected state is its tangent
    divided = {
        node: node * graph.argument(FACTOR)
        for rule in (code.rule, *dict(code.pulses).values(), *dict(code.delays).values())
        for node in graph.arguments(rule.results)
        if node.op is Op.INPUT and node.data in code.transmission
    }

    emits, exact = {}, {}
    for name, emit in code.delays:
        (emits[name],) = differentiated(emit.results, direction, zeros).limits
        _, (tangent,), exact[name], _ = differentiated(emit.results, direction, zeros | divided)
        emits[tangent_name(name)] = tangent
    zeros |= code.zeros(name for name in exact if emits[name].is_all(0))
    direction |= code.direction(name for name in exact if not emits[tangent_name(name)].is_all(0))

    results, is_exact = [], True
    for k, nodes in enumerate(code.all_results):
        is_map, written = code.is_map or k > 0, code.by_state(nodes)
        new = code.by_state(_without_infection(nodes, zeros))
        # A map may infect the next S. That belongs to the orbit, which the factor leaves alone.
        orbit = {written[name]: new[name] for name in code.uninfected if is_map}
        infected = [written[name] for name in code.infected]
        found = differentiated(infected, direction, orbit | zeros | divided)
        for name, limit, tangent in zip(code.infected, found.limits, found.tangents, strict=True):
            new[name] = graph.where(limit.equals(0), tangent, np.inf)
        for name in code.uninfected if is_at_rest else ():
            new[name] = code.argument(name) if is_map else graph.zeros(code.argument(name).shape)
        results.append(list(new.values()))
        is_exact &= found.is_exact
    emits = _needed(emits, results[0])
    is_exact &= all(flag for name, flag in exact.items() if tangent_name(name) in emits)
    return _rules(code, f"linearised {is_at_rest}", results, emits, is_exact)


@_derived_once
def _variational(code: Code, minds_jumps: bool) -> _Rules:
    """Return the rules of `variational`: each gives its results, and then their tangents."""
    direction = code.direction(dict(code.shapes))
    values = {name: emit.results[0] for name, emit in code.delays}
    of_delays = differentiated(list(values.values()), direction, {})
    emits = values | dict(zip(map(tangent_name, values), of_delays.tangents, strict=True))
    found = [differentiated(nodes, direction, {}) for nodes in code.all_results]
    results, can_jump = [], False
    for nodes, (limits, tangents, *_) in zip(code.all_results, found, strict=True):
        plain = graph.substituted(nodes, {})
        own = list(map(_unless_it_jumps, plain, limits, tangents) if minds_jumps else tangents)
        can_jump |= own != list(tangents)
        results.append([*plain, *own])
    is_exact = all(x.is_exact for x in (of_delays, *found))
    return _rules(code, f"variational {can_jump}", results, emits, is_exact)


def _unless_it_jumps(value: Node, limit: Node, tangent: Node) -> Node:
    """Return the tangent, or NaN where a value differs from its limit along that tangent.

    A treatment of `r if I > 0 else 0` has no derivative at I = 0.
    """
    if limit is value:
        return tangent
    jump, size = graph.applied(np.absolute, limit - value), graph.magnitude([value])[0]
    return graph.where(jump > _LEAST_JUMP * size, np.nan, tangent)


@_derived_once
def _instantaneous(code: Code) -> Rule:
    """Return the vector field of `instantaneous`. Rounding it to 0 leaves its derivative."""
    results = list(code.at_once()[0].values())
    rounded = [
        x - graph.held(graph.where(graph.applied(np.absolute, x) < _ROUNDING * size, x, 0))
        for x, size in zip(results, graph.magnitude(results), strict=True)
    ]
    return Rule.derived(rounded, code, "instantaneous")


@_derived_once
def _uncancelled(code: Code) -> Rule:
    return Rule.derived(graph.magnitude(code.rule.results), code, "uncancelled")


@_derived_once
def _opened(code: Code) -> Rule:
    """Return the step of `opened`: the rule's results, and then what each delay remembers."""
    results = [*code.rule.results, *(emit.results[0] for _, emit in code.delays)]
    return Rule.derived(results, code, "opened")


@_derived_once
def _sliding(code: Code, switch: int) -> Rule:
    """Return the field of `sliding`: the two sides of a switch, mixed, and then their gap."""
    test, share = structure.switches(code)[switch], graph.argument(SHARE)
    field = list(code.at_once()[0].values())
    yes, no = graph.either_way(field, test)
    mixed = [share * a + (1 - share) * b if a is not b else a for a, b in zip(yes, no, strict=True)]
    gap = graph.element(test.args[0] - test.args[1], 0)
    return Rule.derived([*mixed, gap], code, "sliding", switch)
