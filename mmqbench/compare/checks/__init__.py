"""Every check, in the order of the report. A new check is a module with RULES, and its name in a list here."""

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


def rules_for(evidence: Evidence) -> list[Rule[Evidence]]:
    """The checks that apply to this problem."""
    modules = _BEYOND_THEOREM if evidence.problem.is_limited else _WITHIN_THEOREM
    return [rule for module in modules for rule in module.RULES if _applies(rule, evidence)]


def _applies(rule: Rule[Evidence], evidence: Evidence) -> bool:
    try:
        return rule.applies(evidence)
    except Exception:
        return True  # the check meets the same error, and records it
