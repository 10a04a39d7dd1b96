"""The master equation against the value and the exact moments."""

import numpy as np

from mmqbench.compare.evidence import Evidence
from mmqbench.compare.judgement import Finding, Rule, bounded, relative
from mmqbench.compare.stand_in import describe
from mmqbench.model.arrays import Floats
from mmqbench.model.solution import Solution

METHOD = "master-equation"
ANALYTIC_ACCURACY = 1e-10


def _solved(evidence: Evidence) -> tuple[Solution, str]:
    master = evidence.master()
    assert master.problem is not None
    return master, describe(evidence.problem, master.problem)


def judge_cost(evidence: Evidence, level: float) -> Finding:
    master, remark = _solved(evidence)
    assert master.problem is not None
    reference = evidence.reference_for(master.problem)
    own = relative((master.value_error or 0) + (reference.value_error or 0), reference.value)
    note = (
        f"The master equation gives {master.value:.12g}, against {reference.value:.12g}; truncation lost a "
        f"probability of {master.statistics['lost_probability']:.1g}."
    )
    source = "the accuracy of the analytic method, plus the master equation's bound on truncation and rounding"
    own = own if reference.value else 0.0
    finding = bounded(
        relative(master.value - reference.value, reference.value), ANALYTIC_ACCURACY + own, source, note, own + 1e-12
    )
    return finding.unless_too_wide(own > 1e-6, "Its error bound is too large to tell.").adding(remark)


def judge_moments(evidence: Evidence, level: float) -> Finding:
    master, remark = _solved(evidence)
    problem = master.problem
    assert problem is not None
    differences: dict[str, float] = {}

    def note_difference(what: str, got: Floats | float | None, exact: Floats | float | None, scale: float) -> None:
        differences[what] = relative(float(np.max(np.abs(np.subtract(got, exact)))), scale or 1.0)  # type: ignore[arg-type]

    if master.cost_sd is not None:
        cost = evidence.cost_moments(problem, evidence.policy_for(problem))
        # Relative to the second moment, of which the variance is a difference.
        note_difference("the cost's variance", master.cost_sd**2, cost.variance, cost.variance + cost.mean**2)
    if master.occupancy is not None:
        occupancy = np.asarray(evidence.reference_for(problem).occupancy)
        note_difference("the long-run occupancy", master.occupancy, occupancy, occupancy.max())
    if master.times is not None and master.sd is not None and master.marginals is not None:
        exact = evidence.time_course(problem, master.times)
        note_difference("a queue's mean", master.mean, exact.mean, exact.mean.max())
        note_difference("a queue's variance", master.sd**2, exact.sd**2, (exact.sd**2 + exact.mean**2).max())
        if exact.marginals is not None:
            shared = min(exact.marginals.shape[-1], master.marginals.shape[-1])
            note_difference(
                "a queue's distribution", master.marginals[..., :shared], exact.marginals[..., :shared], 1.0
            )
    worst = max(differences, key=lambda what: np.nan_to_num(differences[what], nan=np.inf))
    # What truncation loses lies at the lattice's edge, where second moments weigh it by the population squared.
    own = relative(master.value_error or 0, master.value) * 100
    own += master.statistics["lost_probability"] * (1 + master.statistics["population_limit"]) ** 2 * 100
    source = "the accuracy of the analytic method, plus a hundred times the master equation's bound for the mean"
    note = f"The largest relative difference, {differences[worst]:.2g}, is in {worst}."
    finding = bounded(differences[worst], ANALYTIC_ACCURACY + own, source, note, own + 1e-12)
    return finding.unless_too_wide(own > 1e-4, "Its error bound is too large to tell.").adding(remark)


RULES = [
    Rule("cost", METHOD, "the master equation's mean cost against y(0)·x", judge_cost),
    Rule("moments", METHOD, "the master equation's moments and distributions against the exact ones", judge_moments),
]
