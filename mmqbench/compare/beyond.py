"""What is learnt about a limited problem: how much the M/M/∞ policy loses, and how the theorem fails."""

import math
from typing import Any

import numpy as np

from mmqbench.compare.checks.limited import feedback_master, feedback_policy, feedback_sample
from mmqbench.compare.checks.table import judge_feedback, judge_linearity, solved_problem
from mmqbench.compare.evidence import Evidence, attempt
from mmqbench.compare.judgement import explain
from mmqbench.compare.results import ActionMap, BeyondTheorem, Blocking
from mmqbench.methods.value_iteration.result import TableSolution
from mmqbench.model.problem import route_label
from mmqbench.model.reach import InfiniteCost
from mmqbench.model.solution import Solution

MOST_MAPS, MOST_COUNTS, MOST_QUEUES = 4, 41, 40


def findings(evidence: Evidence) -> BeyondTheorem:
    found: dict[str, Any] = {}
    notes = []
    simple = attempt(evidence.master)
    found["simple_method"] = "master-equation" if simple else "ssa"
    try:
        simple = simple or evidence.sample()
        found |= {"simple_cost": simple.value, "simple_error": simple.value_error}
    except InfiniteCost as error:
        notes.append(f"The cost of the M/M/∞ policy is infinite: {error}.")
    except Exception as error:
        notes.append(f"The cost of the M/M/∞ policy is unknown. {explain(error)[1]}")
    try:
        table = evidence.table()
    except Exception as error:
        notes.append(
            f"The optimum is unknown, and a smaller population cannot stand in for this one. {explain(error)[1]}"
        )
        return BeyondTheorem(**found, blocking=_blocking(evidence, None, simple), note=" ".join(notes))

    found |= {"optimal_cost": table.value, "optimal_error": table.value_error}
    if simple is not None and table.value > 0:
        ratio = simple.value / table.value
        uncertain = (simple.value_error or 0) + ratio * (table.value_error or 0)
        found |= {"gap_percent": 100 * (ratio - 1), "gap_error": 100 * uncertain / table.value}
    if linearity := attempt(lambda: judge_linearity(evidence, 0)):
        found |= {"nonlinearity": linearity.error, "is_linear": linearity.verdict == "pass"}
    maps = _action_maps(table)
    if evidence.problem.n_routes and (feedback := attempt(lambda: judge_feedback(evidence, 0))):
        found["needs_feedback"] = feedback.verdict == "fail"
    optimal = attempt(lambda: feedback_master(evidence)) or attempt(lambda: feedback_sample(evidence))
    return BeyondTheorem(**found, action_maps=maps, blocking=_blocking(evidence, optimal, simple), note=" ".join(notes))


def _blocking(evidence: Evidence, optimal: Solution | None, simple: Solution | None) -> list[Blocking]:
    problem = evidence.problem
    shares = [None if solution is None else solution.blocking for solution in (optimal, simple)]
    if all(share is None for share in shares):
        return []
    rows = []
    for i in np.flatnonzero(np.isfinite(problem.capacity))[:MOST_QUEUES]:
        best, plain = (None if share is None else float(share[i]) for share in shares)
        arrives = bool(problem.arrival_rate.largest()[i])
        rows.append(Blocking(queue=problem.queue_names[i], of_arrivals=arrives, optimal=best, simple=plain))
    return rows


def _action_maps(table: TableSolution) -> list[ActionMap]:
    """For the routes that depend most on the state, each at the time when its states are most evenly divided."""
    problem, policy = solved_problem(table), feedback_policy(table)
    states = table.lattice.states(np.arange(min(len(table.values), 10**6)))
    times = [0.0] if problem.horizon == math.inf else np.linspace(0, problem.horizon, 17)[:-1].tolist()
    maps = []
    for route in np.argsort(-table.state_dependence, kind="stable")[:MOST_MAPS].tolist():
        if table.state_dependence[route] <= 2 * table.noise:
            break
        s, d = problem.source[route], problem.target[route]
        can_act = (states[:, s] > 0) & (states[:, d] < problem.capacity[d])
        actions = {time: policy.states_on(route, time)[: len(states)][can_act] for time in times}
        time = max(times, key=lambda time: min(actions[time].sum(), (~actions[time]).sum()))
        (sources, rows), (targets, columns) = _binned(states[can_act, s]), _binned(states[can_act, d])
        on, total = np.zeros((2, len(sources), len(targets)))
        np.add.at(on, (rows, columns), actions[time])
        np.add.at(total, (rows, columns), 1)
        shares = [
            [round(a / b, 3) if b else None for a, b in zip(*row, strict=True)] for row in zip(on, total, strict=True)
        ]
        names = {
            "route": route_label(problem, route),
            "source": problem.queue_names[s],
            "target": problem.queue_names[d],
        }
        maps.append(ActionMap(**names, time=time, source_counts=sources, target_counts=targets, share_on=shares))
    return maps


def _binned(counts: np.ndarray) -> tuple[list[int], np.ndarray]:
    """The first count in each of at most MOST_COUNTS bins, and the bin of each count."""
    least, width = int(counts.min()), math.ceil((np.ptp(counts) + 1) / MOST_COUNTS)
    return list(range(least, int(counts.max()) + 1, width)), (counts - least) // width
