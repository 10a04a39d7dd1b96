"""Checks on value iteration's table."""

import math

import numpy as np

from mmqbench.compare.evidence import Evidence, once
from mmqbench.compare.judgement import Finding, NoVerdict, Rule, bounded, relative
from mmqbench.compare.settings import STANDARD
from mmqbench.compare.stand_in import describe
from mmqbench.compare.switching import judge_switching
from mmqbench.methods.value_iteration.result import TableSolution
from mmqbench.model.arrays import EPSILON, Floats
from mmqbench.model.policy import Policy, freedom
from mmqbench.model.problem import Problem, route_label

METHOD = "value-iteration"


def solved_problem(table: TableSolution) -> Problem:
    assert table.problem is not None
    return table.problem


def _with_stand_in(evidence: Evidence, finding: Finding) -> Finding:
    return finding.adding(describe(evidence.problem, solved_problem(evidence.table())))


def _largest_residual(table: TableSolution, offset: float, slopes: Floats) -> tuple[float, list[int]]:
    """max |V(x) − offset − slopes·x|, and where it is."""
    worst = []
    for span, states in table.lattice.blocks(len(table.values)):
        residuals = np.abs(table.values[span] - offset - (states * slopes).sum(axis=1))
        worst.append((np.nan_to_num(residuals.max(), nan=np.inf, posinf=np.inf), states[np.argmax(residuals)].tolist()))
    return max(worst)


def _state_text(problem: Problem, state: list[int]) -> str:
    occupied = [f"{problem.queue_names[i]} = {count}" for i, count in enumerate(state) if count]
    return ", ".join(occupied[:6]) + ", …" * (len(occupied) > 6) if occupied else "the empty state"


def judge_values(evidence: Evidence, level: float) -> Finding:
    table = evidence.table()
    problem = solved_problem(table)
    reference = evidence.reference_for(problem)
    y = reference.costate
    assert y is not None
    is_rate = problem.horizon == math.inf and problem.has_arrivals
    offset = 0.0 if is_rate or not problem.has_arrivals else reference.value - float(y @ problem.initial)
    scale = float(np.abs(table.values).max())
    residual, state = _largest_residual(table, offset, y)
    # A value far below the table's is known only to the table's accuracy.
    value_scale = abs(reference.value) if is_rate else max(abs(reference.value), 1e-3 * scale)
    beyond_noise = np.maximum(abs(table.value - reference.value) - min(table.noise, table.value_error or 0), 0)
    errors = relative(residual, scale), relative(beyond_noise, value_scale)
    note = (
        f"Over {len(table.values):,} states V differs from y·x by at most {residual:.2g}, "
        f"at {_state_text(problem, state)}; "
        f"the value is {table.value:.10g} against {reference.value:.10g}."
    )
    source = "value iteration refines until its own error estimate is below half of this"
    noise = relative(table.noise, scale)
    finding = bounded(float(np.max(errors)), STANDARD.value + noise, source, note, floor=max(noise, 1e-12))
    return _with_stand_in(
        evidence, finding.unless_too_wide(noise > STANDARD.value, "Its own error is too large to tell.")
    )


@once
def best_plane(evidence: Evidence) -> tuple[float, Floats]:
    """The least-squares fit offset + slopes·x to the table."""
    table = evidence.table()
    size = solved_problem(table).n_queues + 1
    plane = np.zeros(size)
    # The second round fits what the first left, which undoes the rounding of the normal equations.
    for _ in range(2):
        gram, moments = np.zeros((size, size)), np.zeros(size)
        for span, states in table.lattice.blocks(len(table.values)):
            design = np.column_stack([np.ones(len(states)), states])
            gram += design.T @ design
            moments += design.T @ (table.values[span] - design @ plane)
        plane += np.linalg.lstsq(gram, np.nan_to_num(moments), rcond=None)[0]
    return float(plane[0]), plane[1:]


def judge_linearity(evidence: Evidence, level: float) -> Finding:
    table = evidence.table()
    problem = solved_problem(table)
    if len(table.values) <= problem.n_queues + 1:
        raise NoVerdict("skipped", "Only one unit was affordable, and any table of single units is linear.")
    scale = float(np.abs(table.values).max())
    residual, state = _largest_residual(table, *best_plane(evidence))
    # A least-squares fit can spread one state's error over the others, by a factor that grows with the dimension.
    tolerance = (2 + problem.n_queues) * (relative(table.noise, scale) + 16 * EPSILON)
    note = (
        f"The best plane through {len(table.values):,} states misses V by {residual:.2g}, "
        f"at {_state_text(problem, state)}."
    )
    source = (
        "each time step keeps a linear table linear, so only rounding, "
        "truncation and the gap between bounds are allowed"
    )
    return _with_stand_in(evidence, bounded(relative(residual, scale), tolerance, source, note, floor=tolerance))


def judge_feedback(evidence: Evidence, level: float) -> Finding:
    table = evidence.table()
    problem = solved_problem(table)
    if len(table.values) <= problem.n_queues + 1:
        raise NoVerdict("skipped", "Only one unit was affordable, so each route can act in one state alone.")
    scale, route = float(np.abs(table.values).max()), int(np.argmax(table.state_dependence))
    dependence = float(table.state_dependence[route])
    # Earlier tables can be larger than the last, and their rounding with them.
    population = max(problem.initial.sum(), 2)
    growth = max(1.0, relative(population * problem.terminal_cost.max(), scale) if scale else 1.0)
    tolerance = 2 * (relative(table.noise, scale) + 16 * EPSILON) * growth
    error = relative(dependence, scale)
    note = "Every route has one best action in all states in which it can act."
    if not error <= tolerance:
        note = (
            f"Route {route_label(problem, route)} gains {dependence:.2g} a move in one state and "
            "loses as much in another."
        )
    source = "a tie: twice the rounding, truncation and gap between bounds of the table"
    return _with_stand_in(evidence, bounded(error, tolerance, source, note, floor=tolerance))


def judge_switches(evidence: Evidence, level: float) -> Finding:
    table = evidence.table()
    assert isinstance(table.policy, Policy)
    source = "value iteration refines until switching times move by a tenth of this"
    finding = judge_switching(evidence.reference(), table.policy, STANDARD.switching, source, table.resolution)
    return _with_stand_in(evidence, finding)


def has_choice(evidence: Evidence) -> bool:
    return bool(freedom(evidence.problem).largest().any())


RULES = [
    Rule("value", METHOD, "y(0)·x against value iteration, in every state", judge_values),
    Rule("linearity", METHOD, "value iteration's table against the best plane through it", judge_linearity),
    Rule("no-feedback", METHOD, "value iteration's action on each route, across states", judge_feedback, has_choice),
    Rule(
        "switching",
        METHOD,
        "value iteration's switching times and directions against the ODE's",
        judge_switches,
        has_choice,
    ),
]
