"""A long finite horizon must approach the infinite one. The two are solved by different algorithms."""

import math

import numpy as np

from mmqbench.compare.evidence import Evidence
from mmqbench.compare.judgement import Finding, Rule, bounded, relative
from mmqbench.model import reach

TOLERANCE = 1e-9


def judge(evidence: Evidence, level: float) -> Finding:
    problem, y = evidence.problem, evidence.reference().costate
    assert y is not None
    scale, q = float(y.max()), problem.holding_cost
    # Long enough to leave, by the best routes or by the slowest, and for waiting it out to cost more than leaving.
    times = [scale / q[q > 0].min(initial=math.inf)]
    for rates in (evidence.policy_for(problem).rates.initial, problem.min_rate.initial):
        stays = reach.mean_stays(problem, rates, problem.exit_rate.initial)
        times += [stays[np.isfinite(stays)].max(initial=0), 1 / rates[rates > 0].min(initial=math.inf)]
    horizon = min(100 * float(max(times)), 1e50) or 1.0
    shorter, longer = (
        np.asarray(evidence.engines.analytic(problem.replace(horizon=length, terminal_cost=0.0)).costate)
        for length in (horizon / 2, horizon)
    )
    error, still_moving = (relative(np.abs(longer - other).max(), scale) for other in (y, shorter))
    note = f"With a horizon of {horizon:.3g}, y(0) differs from the infinite horizon's y by {error * scale:.2g}."
    if error > TOLERANCE and still_moving > TOLERANCE / 10 and np.all(longer <= y + TOLERANCE * scale):
        return Finding("inconclusive", f"{note} It is still rising.", error, TOLERANCE)
    source = "ten times the accuracy of the analytic method; a hundred relaxation times leave far less"
    return bounded(error, TOLERANCE, source, note, floor=1e-11)


def _is_infinite(evidence: Evidence) -> bool:
    return evidence.problem.horizon == math.inf


RULES = [
    Rule(
        "long-horizon",
        "analytic",
        "y(0) on a long finite horizon against the infinite horizon's y",
        judge,
        _is_infinite,
    )
]
