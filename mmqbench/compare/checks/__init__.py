"""Every check, in the order of the report. A new check is a module with RULES, and its name in a list here."""

import math

from mmqbench.compare.checks import (
    convergence,
    limited,
    long_horizon,
    master,
    optimality,
    simulation,
    switch_intervals,
    table,
)
from mmqbench.compare.evidence import Evidence
from mmqbench.compare.judgement import Rule

_WITHIN_THEOREM = [table, simulation, switch_intervals, optimality, master, long_horizon, convergence]
_BEYOND_THEOREM = [limited]
# Without any cost, as in a bare SBML model, the other checks would compare zero with zero.
_OF_STATES = ("mean-paths", "distribution", "moments")


def rules_for(evidence: Evidence) -> list[Rule[Evidence]]:
    """The checks that apply to this problem."""
    modules = _BEYOND_THEOREM if evidence.problem.is_limited else _WITHIN_THEOREM
    problem = evidence.problem
    costs = problem.holding_cost, problem.terminal_cost * (problem.horizon < math.inf), problem.route_cost
    rules = [rule for module in modules for rule in module.RULES if _applies(rule, evidence)]
    if problem.is_limited or any(cost.any() for cost in costs):
        return rules
    return [rule for rule in rules if rule.name in _OF_STATES]


def _applies(rule: Rule[Evidence], evidence: Evidence) -> bool:
    try:
        return rule.applies(evidence)
    except Exception:
        return True  # the check meets the same error, and records it
