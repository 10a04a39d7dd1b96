"""Checks on problems outside the theorem, where value iteration is the reference."""

from collections.abc import Iterator
from contextlib import contextmanager

from mmqbench.compare.checks.simulation import mean_finding
from mmqbench.compare.evidence import Evidence, once
from mmqbench.compare.judgement import Finding, NoVerdict, Rule, bounded, relative
from mmqbench.compare.settings import STANDARD
from mmqbench.compare.statistics import Spread
from mmqbench.methods.ssa.ensemble import SampleSolution
from mmqbench.methods.value_iteration.result import TableSolution
from mmqbench.model.policy import FeedbackPolicy
from mmqbench.model.reach import InfiniteCost
from mmqbench.model.solution import Solution


def feedback_policy(table: TableSolution) -> FeedbackPolicy:
    assert isinstance(table.policy, FeedbackPolicy)
    return table.policy


@once
def feedback_master(evidence: Evidence) -> Solution:
    table = evidence.table()
    return evidence.propagated(evidence.problem, feedback_policy(table))


@once
def feedback_sample(evidence: Evidence) -> SampleSolution:
    table = evidence.table()
    return evidence.simulate(evidence.problem, feedback_policy(table), ("feedback",), 1, 1)


@contextmanager
def _simple_policy_may_fail() -> Iterator[None]:
    """That the M/M/∞ policy overloads the real system is a finding, and no fault of a method."""
    try:
        yield
    except InfiniteCost as error:
        raise NoVerdict("skipped", f"The M/M/∞ policy has no finite cost here: {error}.") from error


def _allowance(table: TableSolution) -> float:
    return STANDARD.value * abs(table.value) + (table.value_error or 0)


def judge_feedback_master(evidence: Evidence, level: float) -> Finding:
    table, master = evidence.table(), feedback_master(evidence)
    excess = master.value - table.value
    # The policy comes from one time step, without extrapolation, so it may lose up to that step's error. It cannot win.
    allowed = _allowance(table) + (master.value_error or 0) + (table.step_error if excess > 0 else 0)
    note = (
        f"Value iteration's policy costs {master.value:.9g} by the master equation, against its own {table.value:.9g}."
    )
    source = "the two methods' error estimates and, upwards only, the error of the time step that the policy comes from"
    return bounded(
        relative(excess, table.value), relative(allowed, table.value or 1), source, note, floor=STANDARD.value
    )


def judge_feedback_sample(evidence: Evidence, level: float) -> Finding:
    table, sample = evidence.table(), feedback_sample(evidence)
    spread = evidence.spread(sample) + Spread(0, 0, bias=_allowance(table) + table.step_error)
    note = (
        f"Value iteration's policy costs {sample.value:.7g} ± {sample.value_error:.2g} in {sample.runs:,} "
        f"runs, against its own {table.value:.7g}."
    )
    return mean_finding(sample.value, table.value, spread, level, note)


@_simple_policy_may_fail()
def judge_simple_sample(evidence: Evidence, level: float) -> Finding:
    master, sample = evidence.master(), evidence.sample()
    spread = evidence.spread(sample) + Spread(0, 0, bias=master.value_error or 0)
    note = (
        f"The M/M/∞ policy costs {sample.value:.7g} ± {sample.value_error:.2g} in {sample.runs:,} runs, "
        f"against {master.value:.7g}."
    )
    return mean_finding(sample.value, master.value, spread, level, note)


def judge_bound(evidence: Evidence, level: float) -> Finding:
    table = evidence.table()
    with _simple_policy_may_fail():
        master = evidence.master()
    note = f"The M/M/∞ policy costs {master.value:.9g}, and the optimum is {table.value:.9g}."
    allowed = relative(_allowance(table) + (master.value_error or 0), table.value or 1)
    shortfall = relative(min(master.value - table.value, 0), table.value)
    return bounded(shortfall, allowed, "the two methods' error estimates", note, floor=STANDARD.value)


RULES = [
    Rule(
        "lower-bound",
        "value-iteration",
        "the optimal cost against that of the M/M/∞ policy, which cannot be less",
        judge_bound,
    ),
    Rule(
        "feedback-cost",
        "master-equation",
        "the cost of value iteration's policy against its value",
        judge_feedback_master,
    ),
    Rule(
        "feedback-mean",
        "ssa",
        "the simulated cost of value iteration's policy against its value",
        judge_feedback_sample,
        statistical=True,
    ),
    Rule(
        "simple-mean",
        "ssa",
        "the simulated cost of the M/M/∞ policy against the master equation's",
        judge_simple_sample,
        statistical=True,
    ),
]
