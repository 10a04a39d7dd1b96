"""No other policy may cost less in simulation."""

import math
from dataclasses import replace

import numpy as np

from mmqbench.compare.checks.switch_intervals import time_scale
from mmqbench.compare.checks.table import has_choice
from mmqbench.compare.evidence import Evidence, once
from mmqbench.compare.judgement import Finding, NoVerdict, Rule, by_test
from mmqbench.compare.stand_in import describe
from mmqbench.methods.ssa.ensemble import SampleSolution
from mmqbench.model.policy import Policy, policy_from_switches
from mmqbench.model.reach import InfiniteCost

SHIFT = 0.05
NAMES = {
    "never": "never routing",
    "always": "always routing",
    "earlier": "switching earlier",
    "later": "switching later",
}


@once
def rivals(evidence: Evidence) -> dict[str, SampleSolution | None]:
    """Simulations of other policies: None where the cost is infinite, and no entry where it would take too long."""
    problem = evidence.ensemble().problem
    levels = evidence.reference().policy.levels  # type: ignore[union-attr]
    policies = {"never": Policy.bang_bang(problem, False), "always": Policy.bang_bang(problem, True)}
    if not levels.is_constant:
        shift = SHIFT * np.asarray(time_scale(problem, levels.times))
        for name, times in (("earlier", levels.times - shift), ("later", levels.times + shift)):
            policies[name] = policy_from_switches(problem, levels.initial, levels.items, times)
    samples: dict[str, SampleSolution | None] = {}
    for name, policy in policies.items():
        try:
            samples[name] = evidence.simulate(problem, policy, ("rival", name), 0.25, 0.25)
        except InfiniteCost:
            samples[name] = None
        except NoVerdict:
            continue
    return samples


def judge(evidence: Evidence, level: float) -> Finding:
    optimal, others = evidence.sample(), rivals(evidence)
    simulated = {name: sample for name, sample in others.items() if sample is not None}
    if not simulated:
        raise NoVerdict("skipped", "The other policies have infinite costs, or would take too long to simulate.")
    own = evidence.spread(optimal, evidence.exact_cost)
    tests = [
        (max(optimal.value - sample.value, 0), own + evidence.spread(sample), name)
        for name, sample in simulated.items()
    ]
    shortfall, spread, name = min(tests, key=lambda test: test[1].p_value(test[0]))
    note = (
        f"{NAMES[name].capitalize()} costs {simulated[name].value:.6g}, "
        f"less than the {optimal.value:.6g} of the policy said to be optimal."
    )
    finding = by_test(shortfall, spread, level, abs(optimal.value), note, among=len(tests))
    if finding.verdict == "pass":
        savings = [
            f"{_saving(optimal, others[name])} against {NAMES[name]}" for name in ("never", "always") if name in others
        ]
        untried = [NAMES[name] for name in ("never", "always") if name not in others]
        finding = replace(finding, note=f"None of {len(others)} other policies costs significantly less.")
        finding = finding.adding(f"The optimum saves {' and '.join(savings)}." if savings else "")
        finding = finding.adding(f"Too long to simulate: {', '.join(untried)}." if untried else "")
    return finding.adding(describe(evidence.problem, evidence.ensemble().problem))


def _saving(optimal: SampleSolution, other: SampleSolution | None) -> str:
    if other is None:
        return "an infinite cost"
    error = math.hypot(optimal.value_error or 0, other.value_error or 0)
    if abs(other.value - optimal.value) <= 3 * error or not other.value:
        return "nothing measurable"
    return f"{100 * (1 - optimal.value / other.value):.3g}%"


RULES = [
    Rule(
        "optimality",
        "ssa",
        "the optimal policy's simulated cost against that of other policies",
        judge,
        has_choice,
        True,
    )
]
