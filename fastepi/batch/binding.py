"""The way into the engine: bind a body to a batch, its table and its delays."""

from collections.abc import Callable, Hashable, Mapping

import numpy as np

from .._types import Floats
from ..compiler.codegen.rows import UNROLLED, Rows
from ..compiler.codegen.staging import VECTOR
from ..compiler.lower.rule import Rule
from ..engine.gpu import GpuLanes
from ..engine.kernel import PACK, Kernel, Update
from ..engine.lanes import Lanes, Table, Weights
from ..engine.schemes import SCHEMES
from ..parameters import clock, lines
from ..parameters.galerkin import POINTS
from ..parameters.schedules import Triggered
from ..parameters.terms import Term
from ..solver.flow import KEPT
from ..systems.equations import Equations
from ..systems.triggers import taken_apart
from .batch import Batch, unique_rows
from .frame import Body, Frame
from .keys import FIRST_STEP, SEED, STREAM, T0, H, weight_key
from .layout import State
from .numbers import Numbers
from .plan import needing_tables
from .program import Fixed, Program, Pulse, Reading
from .solving import SolvingGpuLanes, SolvingLanes, solved_weights, solving
from .table import tabulated


def bind(
    batch: Batch,
    body: Callable[..., Update],
    state: State,
    *options: Hashable,
    per_cell: Mapping[str, Floats] | None = None,
    stages: tuple[float, ...] = (),
    weights: Weights | None = None,
    resets: tuple[int, ...] = (),
    arrays: Mapping[str, Floats] = {},
) -> Lanes:
    """Return lanes that run `body(frame, *options)`, and change `state` as they advance.

    The state may have no rings, or the model's. With `weights` it has rings of the body's own.

    `per_cell` are further numbers, for `frame.number`.
    `stages` are the shares of a step at which coefficients are read, if not the scheme's.
    `resets` are the rows that start from 0 again whenever they are recorded.
    `arrays` are further constants, for `frame.array`.
    """
    equations = batch.equations
    own_clocks = batch.own_clocks and bool(
        batch.accuracy or not needing_tables(equations, batch.terms)
    )
    numbers = Numbers(batch, per_cell or {}, own_clocks)
    how = solving(batch, numbers) if batch.accuracy else None
    stages = () if how else stages or SCHEMES[batch.scheme].stages
    for key, array in arrays.items():
        numbers.add_shared(key, numbers.add_constant(array))
    if equations.uniforms:
        _add_chance(batch, numbers)

    rings = (0,) * state.rings
    if state.rings and weights is None:
        needs_later_sum = len(stages) > 1 and not equations.two_sided
        weights = (
            solved_weights(batch, state.depth, numbers)
            if how
            else _delay_weights(batch, state.depth, numbers, one_step_later=needs_later_sum)
        )
        rings = equations.line_of_rings * (2 if equations.two_sided else 1)
    if how:
        state.add(**KEPT)

    turns = batch.turns()
    readings = _readings(batch, numbers) if own_clocks and not how else None
    no_table = Table(lambda group, steps: [], np.zeros(batch.groups, np.int64))
    columns, table = ([], no_table) if own_clocks or how else tabulated(batch, stages, turns)
    terms = {term.name: (term.name, term.amplitude) for term in batch.coefficients}
    by_element = tuple(
        (name, tuple(map(terms.pop, x))) for name, x in equations.elementwise.items()
    )
    program = Program(
        layout=state.layout,
        states=tuple(equations.rows.items()),
        infected=equations.infected_rows,
        scheme=batch.scheme,
        rule=equations.rule(batch.scheme),
        delays=tuple((d.name, d.emit, d.size) for d in equations.delays),
        lines=equations.line_of_rings,
        tangent_rings=equations.rings,
        two_sided=equations.two_sided,
        pulses=tuple(_pulse(equations.pulses[term.name], term) for term in batch.pulses),
        turns=turns,
        terms=tuple(terms.values()),
        arrays=by_element,
        tuples=tuple(equations.tuples.items()),
        constants=tuple(_fixed(equations, name, numbers) for name in equations.constants),
        numbers=(*numbers.varying, *numbers.shared),
        columns=tuple(columns),
        readings=readings,
        solving=how,
    )
    is_large = bool(equations.dims) or equations.size > UNROLLED
    # A run that draws must give the same bits when it is replayed by itself.
    alone = batch.alone and not (is_large or own_clocks or equations.random)
    kernel = Kernel(
        body=Body(body, program, options),
        rows=state.layout.size,
        varying=len(numbers.varying),
        shared=len(numbers.shared),
        columns=len(columns),
        rings=rings,
        pushes=POINTS if how and equations.delays else 1,
        sums=weights.values.shape[2] if weights else 0,
        resets=resets,
        width=1 if alone or batch.on_gpu else VECTOR if is_large else PACK,
        own_clocks=own_clocks,
        own_ages=own_clocks and {type(x) for x in equations.lines} == {lines.Fixed},
        listens=bool(how),
        on_gpu=batch.on_gpu,
    )
    values = list(numbers.varying.values()), numbers.by_group(), np.concatenate(numbers.constants)
    plain, solved = (GpuLanes, SolvingGpuLanes) if batch.on_gpu else (Lanes, SolvingLanes)
    kind = solved if how else plain
    return kind(kernel, state.array, *values, batch.group, table, weights)


def _pulse(rule: Rule, term: Term) -> Pulse:
    is_triggered = isinstance(term.wave, Triggered)
    jump, condition = taken_apart(term.name, rule) if is_triggered else (rule, None)
    return Pulse(term.name, jump, condition, term.shape)


def held(batch: Batch, x: Floats) -> Floats:
    """Return the history (ring, age, cell) of cells that have always been at `x`, as a view.

    Every past value has the parameters of step 0. A delay that draws does so anew for each age.
    """
    shape = len(batch.equations.rings), batch.depth, len(batch)
    if not any(delayed.emit.uniforms for delayed in batch.equations.delays):
        return np.broadcast_to(emitted(batch, x)[:, None], shape)
    steps = _first_step(batch)[batch.group] - np.arange(1, batch.depth + 1)[:, None]
    copies = batch.tiled(batch.depth), np.tile(x, batch.depth)
    return emitted(*copies, per_cell={FIRST_STEP: steps.ravel()}).reshape(shape)


def emitted(
    batch: Batch, x: Floats, at_end: Floats | None = None, per_cell: Mapping[str, Floats] = {}
) -> Floats:
    """Return (ring, cell): what the delays remember of a step from `x`.

    A ring that is of a step's end gets the state `at_end`, or without one the same as its twin.
    """
    later = {} if at_end is None else {"at_end": at_end}
    state = State(x, None, emitted=np.zeros((len(batch.equations.rings), 1)), **later)
    if batch.equations.rings:
        bind(batch.unsolved(), _emitting, state, per_cell=per_cell).advance(0, 1)
    return state["emitted"]


def _first_step(batch: Batch) -> Floats:
    """Return, for each group, the number of the step at t0, counted from time 0."""
    return clock.steps_until(batch.shared[T0], 0.0, batch.h)


def _emitting(frame: Frame) -> Update:
    """Set the entry "emitted" to what the delays remember of a step. It is a body."""
    at_start = frame.emitted(frame.x)
    at_end = frame.emitted_at_end(frame.rows("at_end")) if "at_end" in frame else at_start
    return frame.update(emitted=Rows.of(at_start, at_end if frame.program.two_sided else ()))


def streams_of(batch: Batch) -> Floats:
    """Return the number of each cell's stream of random numbers."""
    parts = (key for key in (*batch.per_cell, *batch.shared) if key.startswith(STREAM))
    return sum(map(batch.each, parts), np.zeros(len(batch)))


def _add_chance(batch: Batch, numbers: Numbers) -> None:
    """Add what a lane's random numbers depend on: its stream, the seed and its first step."""
    numbers.varying[STREAM] = streams_of(batch)
    for key in SEED:
        numbers.add_shared(key, batch.shared.get(key, 0.0))
    if FIRST_STEP not in numbers.varying:
        numbers.add_shared(FIRST_STEP, _first_step(batch))


def _fixed(equations: Equations, name: str, numbers: Numbers) -> Fixed:
    """Add a constant array to `numbers`, and return where a kernel finds it."""
    array, chooser = equations.constants[name], equations.choosers.get(name)
    count = len(array) if chooser else 1
    return Fixed(name, numbers.add_constant(array), array.size // count, count, chooser)


def _readings(batch: Batch, numbers: Numbers) -> tuple[tuple[str, Reading], ...]:
    """Return how lanes with own clocks compute each wave, and add the numbers that they need."""
    for key in (H, T0, *(key for term in batch.schedules for key in term.shape)):
        numbers.add_shared(key, batch.shared[key])
    readings: dict[str, Reading] = {}
    for name, twin in batch.twins().items():
        if twin != name:
            readings[name] = readings[twin]
            continue
        term = batch.terms[name]
        formula = term.wave.formula(batch.shape(term)) if term.wave else None
        assert formula is not None
        keys = tuple(f"@formula{k}.{name}" for k in range(len(formula.numbers)))
        for key, value in zip(keys, formula.numbers, strict=True):
            numbers.add_shared(key, value)
        readings[name] = Reading(formula.read, keys, numbers.add_constant(formula.table))
    return tuple(readings.items())


def _delay_weights(batch: Batch, depth: int, numbers: Numbers, one_step_later: bool) -> Weights:
    """Return each group's weights for the earlier steps of each delay.

    A ring starts one step back, so the weight of this step is added to `numbers`.

    A scheme that looks within a step needs a second sum: the same, as seen `one_step_later`.
    """
    values = np.empty((batch.groups, len(batch.equations.lines), 1 + one_step_later, depth))
    for k, line in enumerate(batch.equations.lines):
        shape = batch.shape_by_group(line)
        first, inverse = unique_rows([batch.h, *shape])
        distinct = line.weights(batch.h[first], [x[first] for x in shape])
        by_age = np.pad(distinct, ((0, 0), (0, depth + 2 - distinct.shape[1])))[inverse]
        for later in range(values.shape[2]):
            numbers.add_shared(weight_key(k, later), by_age[:, later])
            values[:, k, later] = by_age[:, 1 + later : 1 + later + depth]
    return Weights(values, batch.ring_length())
