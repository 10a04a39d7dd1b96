"""Judge somebody else's solution."""

import math
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from mmqbench.compare import detail
from mmqbench.compare.evidence import Evidence, attempt
from mmqbench.compare.judgement import Finding, NoVerdict, Rule, bounded, relative
from mmqbench.compare.results import Check, Detail, Outcome, ProblemResult, Verdict, heading
from mmqbench.compare.settings import ACCURACIES, Accuracy
from mmqbench.compare.switching import judge_switching
from mmqbench.model.policy import Policy, freedom
from mmqbench.model.problem import Problem
from mmqbench.model.reach import InfiniteCost
from mmqbench.model.solution import Solution


@dataclass(frozen=True)
class Submission:
    evidence: Evidence
    solution: Solution

    @property
    def accuracy(self) -> Accuracy:
        return ACCURACIES[self.evidence.settings.accuracy]

    @property
    def source(self) -> str:
        return f"the accuracy level {self.evidence.settings.accuracy}, plus the reference's own error"

    def optimum(self) -> Solution:
        evidence = self.evidence
        return evidence.table() if evidence.problem.is_limited else evidence.reference()

    def policy(self) -> Policy:
        if not isinstance(self.solution.policy, Policy):
            raise NoVerdict(
                "skipped", "The answer is too sparse: it needs routes, each with initial_rate and switch_times."
            )
        return self.solution.policy

    def within_value(self, difference: float, scale: float, own_error: float, note: str) -> Finding:
        own = relative(own_error, scale) if scale else 0.0
        finding = bounded(relative(difference, scale), self.accuracy.value + own, self.source, note, floor=own + 1e-13)
        return finding.unless_too_wide(
            own > self.accuracy.value, "The reference is not accurate enough for this level."
        )


def _judge_value(submission: Submission, level: float) -> Finding:
    optimum, value = submission.optimum(), submission.solution.value
    note = f"The value is {value:.12g}, and should be {optimum.value:.12g}."
    if not optimum.value:
        # With nothing to be relative to, what one unit can cost sets the scale.
        scale = float(np.max(optimum.costate)) if optimum.costate is not None else 0.0
        return submission.within_value(value, scale or 1.0, 0.0, note)
    return submission.within_value(value - optimum.value, optimum.value, optimum.value_error or 0, note)


def _judge_costate(submission: Submission, level: float) -> Finding:
    given, optimum = submission.solution.costate, submission.optimum()
    if given is None:
        raise NoVerdict("skipped", "The answer is too sparse: it has no costate.")
    assert optimum.costate is not None
    worst = int(np.argmax(np.abs(given - optimum.costate)))
    name = submission.evidence.problem.queue_names[worst]
    note = f"y(0) is furthest off in queue {name}: {given[worst]:.12g} against {optimum.costate[worst]:.12g}."
    scale = float(optimum.costate.max()) or 1.0
    return submission.within_value(
        given[worst] - optimum.costate[worst], scale, optimum.statistics["costate_error"], note
    )


def _judge_switching(submission: Submission, level: float) -> Finding:
    source = f"the accuracy level {submission.evidence.settings.accuracy}"
    return judge_switching(submission.optimum(), submission.policy(), submission.accuracy.switching, source)


def _judge_policy_cost(submission: Submission, level: float) -> Finding:
    evidence, policy, optimum = submission.evidence, submission.policy(), submission.optimum()
    problem, own_error = evidence.problem, optimum.value_error or 0
    try:
        if problem.is_limited:
            evaluated = evidence.propagated(problem, policy)
            cost, own_error = evaluated.value, own_error + (evaluated.value_error or 0)
        else:
            cost = evidence.cost_moments(problem, policy).mean
    except InfiniteCost as error:
        return Finding("fail", f"Following this policy costs infinitely much: {error}.")
    excess = max(cost - optimum.value, 0.0)
    share = f" ({100 * excess / optimum.value:.3g}%)" if optimum.value else ""
    note = f"Following this policy costs {cost:.12g}, which is {excess:.3g}{share} more than the optimum."
    return submission.within_value(excess, optimum.value or 1.0, own_error, note)


def _rules(problem: Problem, method: str) -> list[Rule[Submission]]:
    has_choice = bool(freedom(problem).largest().any())
    rules: list[tuple[bool, str, str, Callable[[Submission, float], Finding]]] = [
        (True, "value", "the submitted value against the optimum", _judge_value),
        (not problem.is_limited, "costate", "the submitted y(0) against the ODE's", _judge_costate),
        (has_choice and not problem.is_limited, "switching", ("the submitted switching times and "
"directions against the ODE's"), _judge_switching),
        (has_choice, "policy-cost", "the exact cost of the submitted policy against the optimum", _judge_policy_cost),
    ]  # fmt: skip
    return [Rule(name, method, compared, judge) for applies, name, compared, judge in rules if applies]


def judge(evidence: Evidence, method: str, solution: Solution) -> ProblemResult:
    checks = [rule.check(Submission(evidence, solution), 0) for rule in _rules(evidence.problem, method)]
    seconds = solution.seconds if solution.seconds is not None and math.isfinite(solution.seconds) else None
    outcome = Outcome(method=method, value=solution.value, value_error=solution.value_error, seconds=seconds)
    reference = attempt(evidence.reference)
    shown = detail.Selection(evidence.problem, reference.policy if reference else None)  # type: ignore[arg-type]
    timelines = Detail(timelines=detail.timelines(method, solution.policy, shown.plotted_routes))
    return heading(evidence.problem).model_copy(update={"outcomes": [outcome], "checks": checks, "detail": timelines})


def unanswered(problem: Problem, method: str, verdict: Verdict, reason: str) -> ProblemResult:
    """For a solver that declined (skipped) or failed (error). The first check carries the verdict."""
    checks = [
        Check(name=rule.name, method=method, compared=rule.compared, verdict=verdict, note=reason)
        if position == 0 or verdict == "skipped"
        else Check(name=rule.name, method=method, compared=rule.compared, verdict="skipped", note="There is no answer.")
        for position, rule in enumerate(_rules(problem, method))
    ]
    return heading(problem).model_copy(update={"outcomes": [Outcome(method=method, note=reason)], "checks": checks})
