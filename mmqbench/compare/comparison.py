"""Run every check on one problem."""

from collections.abc import Callable

from mmqbench.compare import beyond, detail
from mmqbench.compare.checks import rules_for
from mmqbench.compare.checks.limited import feedback_master, feedback_sample
from mmqbench.compare.evidence import Evidence
from mmqbench.compare.judgement import explain
from mmqbench.compare.results import Check, Outcome, ProblemResult, heading
from mmqbench.compare.stand_in import describe
from mmqbench.model.problem import Problem
from mmqbench.model.solution import Solution


def run_checks(evidence: Evidence) -> list[Check]:
    level = level_of_each_test(evidence)
    return [rule.check(evidence, level) for rule in rules_for(evidence)]


def level_of_each_test(evidence: Evidence) -> float:
    """The problem's false-alarm rate is shared equally among its statistical checks, whatever their correlation."""
    return evidence.settings.false_alarm / max(1, sum(rule.statistical for rule in rules_for(evidence)))


def compare_methods(evidence: Evidence) -> ProblemResult:
    checks, problem = run_checks(evidence), evidence.problem
    if problem.is_limited:
        solvers = {"ssa": lambda: feedback_sample(evidence), "master-equation": lambda: feedback_master(evidence)}
    else:
        solvers = {"ssa": evidence.sample, "master-equation": evidence.master}
    solvers = (
        ({} if problem.is_limited else {"analytic": evidence.reference}) | {"value-iteration": evidence.table} | solvers
    )
    results = {
        "outcomes": [_outcome(problem, method, solve) for method, solve in solvers.items()],
        "checks": checks,
        "beyond": beyond.findings(evidence) if problem.is_limited else None,
        "detail": detail.of_evidence(evidence, level_of_each_test(evidence)),
    }
    return heading(problem).model_copy(update=results)


def merged(first: ProblemResult, *others: ProblemResult) -> ProblemResult:
    """One problem's results from several sources, under the heading of the first."""
    parts = (first, *others)
    details = [part.detail for part in parts if part.detail is not None]
    timelines = [timeline for shown in details for timeline in shown.timelines]
    return first.model_copy(
        update={
            "outcomes": [outcome for part in parts for outcome in part.outcomes],
            "checks": [check for part in parts for check in part.checks],
            "beyond": next((part.beyond for part in parts if part.beyond), None),
            "detail": details[0].model_copy(update={"timelines": timelines}) if details else None,
        }
    )


def _outcome(problem: Problem, method: str, solve: Callable[[], Solution]) -> Outcome:
    try:
        solution = solve()
        note = describe(problem, solution.problem or problem)
        numbers = {"value": solution.value, "value_error": solution.value_error, "seconds": solution.seconds}
        return Outcome(method=method, stand_in=bool(note), note=note, statistics=dict(solution.statistics), **numbers)
    except Exception as error:
        return Outcome(method=method, note=explain(error)[1])
