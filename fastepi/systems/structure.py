"""What a system's code says of its states: what depends on what, and in which way.

Each answer is for whole states, and is on the safe side: what may depend is taken to depend.
"""

import functools
import operator
from collections.abc import Iterable, Mapping, Sequence, Set

import numpy as np

from ..compiler.graph import graph
from ..compiler.graph.derivative import differentiated
from ..compiler.graph.graph import Node
from .code import Code, tangent_name

_found_once = functools.lru_cache(maxsize=256)

# Operations that can jump or blow up where one operand is 0, each with the index of that operand.
# So can a power whose exponent may be negative.
_SINGULAR = {np.divide: 1, np.reciprocal: 0, np.log: 0, np.log2: 0, np.log10: 0, np.sign: 0}


@_found_once
def arguments_read(code: Code) -> frozenset[str]:
    """Return the arguments that a step can depend on, and the pulses that change a state."""
    states = [code.argument(name) for name in code.states]
    acting = {name: x for name, x in code.pulses if list(x.results) != states}
    rules = code.rule, *acting.values(), *dict(code.delays).values()
    return graph.reads(node for rule in rules for node in rule.results).union(acting)


@_found_once
def tallies(code: Code) -> tuple[str, ...]:
    """Return the states that only add up what other states do, as cumulative cases do."""
    sources = _sources(code.at_once())
    are_read = {other for name in code.states for other in sources[name] - {name}}
    found = [name for name in code.uninfected if name not in are_read and _adds_up(code, name)]
    return tuple(found) if len(found) < len(code.states) else ()


@_found_once
def clocks(code: Code) -> tuple[str, ...]:
    """Return the states that move at a pace on which no state has any effect."""
    sources = _sources(code.at_once())
    return tuple(name for name in code.states if sources[name] <= {name} and _adds_up(code, name))


def _adds_up(code: Code, name: str) -> bool:
    """Say whether what a step adds to a state is the same at any size of that state."""
    results = [step[name] for step in code.at_once()]
    of_rule, *of_pulses = differentiated(results, code.direction([name]), {}).tangents
    is_kept = of_rule is code.tangent(name) if code.is_map else of_rule.is_all(0)
    return is_kept and set(of_pulses) <= {code.tangent(name)} and graph.is_affine(results, {name})


@_found_once
def linear_states(code: Code) -> tuple[str, ...]:
    """Return the states that obey linear equations among themselves.

    They have one attractor, or none.
    """
    steps, states = code.at_once(), set(code.states)
    sources = _sources(steps)
    affine = {name for name in states if graph.is_affine([x[name] for x in steps], states)}
    return tuple(name for name in code.states if _upstream(sources, [name]) | {name} <= affine)


@_found_once
def passive_states(code: Code) -> tuple[str, ...]:
    """Return the infected states that are only filled and emptied, and infect nobody, as R or D."""
    steps = code.at_once()
    if all(graph.is_affine(list(step.values()), set(code.states)) for step in steps):
        return ()  # nothing tells an infection from any other flow
    sources = _linear_sources(code)

    def renews_itself(name: str) -> bool:
        """Say whether a state, as the only infection, could do more than leave at a fixed rate."""
        others = code.zeros(other for other in code.infected if other != name)
        alone = [step[name] for step in code.at_once(others)]
        slopes = differentiated(alone, code.direction([name]), {}).tangents
        causes = graph.reads(slopes) & {*code.states, *code.transmission}
        return bool(causes) or not graph.is_affine(alone, {name})

    among = {name: sources[name] & set(code.infected) - {name} for name in code.infected}
    active = [
        name
        for name in code.infected
        if not among[name] or name in _upstream(among, [name]) or renews_itself(name)
    ]
    needed = set(active)
    while True:  # add those that can bring a needed one about, at any order, as pairs of worms do
        without = _sources(code.at_once(code.zeros(needed)))
        if not (more := {x for name in needed for x in without[name]}.intersection(code.infected)):
            break
        needed |= more
    return tuple(name for name in code.infected if name not in needed)


@_found_once
def possible_carriers(code: Code) -> tuple[str, ...]:
    """Return the uninfected states through which a small infection may pass, and come back."""
    sources = _linear_sources(code)
    lead_back = _upstream(sources, code.infected)
    are_fed = {x for x in code.states if not _upstream(sources, [x]).isdisjoint(code.infected)}
    return tuple(name for name in code.uninfected if name in lead_back & are_fed)


@_found_once
def hidden_stages(code: Code) -> tuple[str, ...]:
    """Return the possible carriers that only the infection fills, as it fills the exposed."""
    suspects = possible_carriers(code)

    def stays_empty(name: str, absent: Iterable[str]) -> bool:
        return all(step[name].is_all(0) for step in code.at_once(code.zeros(absent)))

    without = *code.infected, *suspects
    return tuple(x for x in suspects if stays_empty(x, without) and not stays_empty(x, [x]))


@_found_once
def carrying_delays(code: Code) -> tuple[str, ...]:
    """Return the delays that only the infection fills, and that can bring it back once gone."""
    zeros = code.zeros(code.infected)
    results = code.by_state(graph.substituted(code.rule.results, zeros))
    read = graph.reads(results[name] for name in code.infected)

    def may_vanish(results: Sequence[Node]) -> bool:
        """Say whether what a delay remembers is 0 without the infection, or may be."""
        is_opaque = any(node.op is graph.Op.CALL for node in graph.in_sequence(results))
        is_fed = not graph.reads(results).isdisjoint(code.infected)
        return graph.substituted(results, zeros)[0].is_all(0) or (is_opaque and is_fed)

    return tuple(name for name, emit in code.delays if name in read and may_vanish(emit.results))


def can_arrive(code: Code, carriers: Sequence[str], constants: Mapping[str, float]) -> bool:
    """Say whether infection can appear where none of the `carriers` has any, as imports make it."""
    known = {graph.argument(name): graph.known(value) for name, value in constants.items()}
    steps = code.at_once(known | code.zeros(carriers))
    return not all(step[name].is_all(0) for step in steps for name in carriers)


@_found_once
def lacks_jacobian(code: Code) -> bool:
    """Say whether the equations are singular without the infection, as I * J / (I + J) is."""
    zeros = code.zeros(code.infected)
    direction = {node: node for node in zeros}
    return differentiated(list(code.at_once()[0].values()), direction, zeros).is_singular


@_found_once
def switches(code: Code) -> tuple[Node, ...]:
    """Return the comparisons of states at which the rule may jump, and not only bend."""
    results = list(code.at_once()[0].values())
    nodes = list(graph.in_sequence(results))
    divisors = {node.args[1] for node in nodes if node.op is np.divide}

    def may_jump(test: Node) -> bool:
        """Say whether the results may differ between the two arms where the test's sides meet."""
        for old, new in test.args, test.args[::-1]:
            if old in divisors and new.is_all(0):  # it only guards a division
                return False
            on_it = {old: new.broadcast(old.shape)} if old.size >= new.size else {}
            if old.op is not graph.Op.KNOWN and operator.eq(
                *(graph.substituted(arm, on_it) for arm in graph.either_way(results, test))
            ):
                return False
        return True

    tests = (x for x in nodes if x.op in graph.ORDERS and not x.reads.isdisjoint(code.states))
    return tuple(filter(may_jump, tests))


@_found_once
def has_linear_tangents(linearised: Code) -> bool:
    """Say whether the infection subsystem is a matrix. With a kink, as min(E, I), it is not."""
    infected = linearised.infected
    results = [step[name] for step in linearised.at_once() for name in infected]
    return graph.is_affine(results, set(infected))


@_found_once
def is_singular(code: Code, gone: tuple[str, ...]) -> bool:
    """Say whether it may matter how the states `gone` vanish, as it does to S / N."""
    nodes = list(graph.in_sequence(x for step in code.at_once() for x in step.values()))
    critical = [node.args[_SINGULAR[node.op]] for node in nodes if node.op in _SINGULAR]
    critical += [x.args[0] for x in nodes if x.op is np.power and not (x.args[1] < 0).is_all(0)]
    are_zero = (
        x.is_all(0) for x in graph.substituted(critical, code.zeros([*gone, *code.infected]))
    )
    is_opaque = any(node.op is graph.Op.CALL and node.reads & set(gone) for node in nodes)
    return any(are_zero) or (is_opaque and set(gone) == set(code.uninfected))


def _sources(steps: list[dict[str, Node]]) -> dict[str, frozenset[str]]:
    """Return, for each state, the states on which its result in any of the `steps` can depend."""
    names = steps[0].keys()
    return {name: graph.reads(step[name] for step in steps).intersection(names) for name in names}


def _linear_sources(code: Code) -> dict[str, frozenset[str]]:
    """Return, for each state, those on which it depends to first order, without infection."""
    direction, zeros = code.direction(code.states), code.zeros(code.infected)
    steps = [differentiated(list(x.values()), direction, zeros) for x in code.at_once()]
    read = code.by_state([graph.reads(x) for x in zip(*(s.tangents for s in steps), strict=True)])
    return {
        name: frozenset(other for other in code.states if tangent_name(other) in read[name])
        for name in code.states
    }


def _upstream(sources: Mapping[str, Set[str]], names: Iterable[str]) -> set[str]:
    """Return all the states from which a chain of dependence leads to one of `names`."""
    found: set[str] = set()
    new = set(names)
    while new:
        new = {source for name in new for source in sources[name]} - found
        found |= new
    return found
