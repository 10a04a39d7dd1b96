"""The solutions that checks examine, each computed once, when first asked for, within a budget of work.

Budgets are in nanoseconds as estimated from counts, never as timed, so every machine makes the same choices.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import wraps
from typing import Any, TypeVar

import numpy as np

from mmqbench.compare.judgement import NoVerdict, sentence
from mmqbench.compare.settings import Settings
from mmqbench.compare.stand_in import stand_ins
from mmqbench.compare.statistics import Spread
from mmqbench.methods import analytic, master_equation, ssa, value_iteration
from mmqbench.methods.analytic import moments
from mmqbench.methods.compiled import stopwatch
from mmqbench.methods.ssa.ensemble import Ensemble, SampleSolution, Simulator
from mmqbench.methods.ssa.tally import Tally
from mmqbench.methods.value_iteration.result import TableSolution
from mmqbench.methods.value_iteration.table import ValueTable
from mmqbench.model.arrays import Floats, sum_by
from mmqbench.model.errors import Declined, SolverError
from mmqbench.model.policy import FeedbackPolicy, Policy, transferred
from mmqbench.model.problem import Problem, without_limits
from mmqbench.model.solution import Solution

Result = TypeVar("Result")
Solved = TypeVar("Solved", bound=Solution)

TABLE_BUDGET, SIMULATION_BUDGET, MASTER_BUDGET, MOMENTS_BUDGET = 3e9, 1e9, 1.5e9, 5e9
# A limited problem has no smaller stand-in, so more is spent before giving up on it.
LIMITED_FACTOR = 20
# Value iteration may pass its budget by this factor before it is stopped, since its work is only estimated.
OVERRUN = 10
DEFAULT_RUNS, FEWEST_RUNS = 200_000, 1000


@dataclass(frozen=True)
class Engines:
    """The methods under test. Planted faults replace one of them."""

    analytic: Callable[[Problem], Solution] = analytic.solve
    table_type: type[ValueTable] = ValueTable
    simulator: Simulator | None = None
    master_equation: Callable[..., Solution] = master_equation.solve


def once(function: Callable[["Evidence"], Result]) -> Callable[["Evidence"], Result]:
    """Remember, for each Evidence, the result or the error."""

    @wraps(function)
    def remembered(evidence: "Evidence") -> Result:
        if function not in evidence.known:
            try:
                evidence.known[function] = function(evidence)
            except Exception as error:
                evidence.known[function] = error
        if isinstance(result := evidence.known[function], Exception):
            raise result
        return result

    return remembered


def attempt(compute: Callable[[], Result]) -> Result | None:
    """For what is only shown. If it fails, the check that needs it has recorded why."""
    try:
        return compute()
    except Exception:
        return None


def timed(compute: Callable[[], Solved]) -> Solved:
    with stopwatch() as seconds:
        return replace(compute(), seconds=seconds())


class Evidence:
    def __init__(
        self, problem: Problem, settings: Settings, engines: Engines | None = None, tally: Tally | None = None
    ) -> None:
        """`tally` is the main simulation, if it was run elsewhere."""
        self.problem, self.settings, self.engines = problem, settings, engines or Engines()
        self.known: dict[Callable[..., Any], Any] = {}
        self._tally = tally

    def budget(self, nanoseconds: float) -> float:
        return nanoseconds * self.settings.effort * (LIMITED_FACTOR if self.problem.is_limited else 1)

    def gathered(self, function: Callable[["Evidence"], Result]) -> Result | None:
        """The result of a `once` function, if a check has asked for it and it has one."""
        result = self.known.get(function.__wrapped__)  # type: ignore[attr-defined]
        return None if isinstance(result, Exception) else result

    @once
    def reference(self) -> Solution:
        """The analytic solution; for a limited problem, of the same network without its limits."""
        problem = without_limits(self.problem) if self.problem.is_limited else self.problem
        try:
            return timed(lambda: self.engines.analytic(problem))
        except ValueError as error:
            # Nothing can be judged without it, so a refusal is no mere skip.
            raise NoVerdict("skipped" if self.problem.is_limited else "error", sentence(str(error))) from error

    def policy_for(self, problem: Problem) -> Policy:
        """The reference policy, on this problem or a stand-in."""
        policy = self.reference().policy
        assert isinstance(policy, Policy)
        return policy if problem is policy.problem else transferred(policy, problem)

    def reference_for(self, problem: Problem) -> Solution:
        return self.reference() if problem is self.problem else self.engines.analytic(problem)

    @once
    def table(self) -> TableSolution:
        budget, needed = self.budget(TABLE_BUDGET), math.inf
        for problem in stand_ins(self.problem):
            population = self._least_population(problem)
            try:
                needed, per_update = value_iteration.nanoseconds(problem, population)
            except Declined:
                if self.problem.is_limited:
                    raise
                continue
            if needed <= budget:
                break
        else:
            raise self._too_much("Value iteration", needed, budget)
        most, table_type = (
            OVERRUN / (LIMITED_FACTOR / 2 if problem.is_limited else 1) * budget / per_update,
            self.engines.table_type,
        )
        try:
            return timed(
                lambda: value_iteration.solve(
                    problem, least_population=population, most_updates=most, table_type=table_type
                )
            )
        except SolverError as error:
            raise NoVerdict("inconclusive", sentence(str(error))) from error

    def _least_population(self, problem: Problem) -> int:
        """Linearity shows from two units on, and limits only where they bind."""
        if problem.is_limited and problem.has_arrivals:
            limits = np.where(np.isfinite(problem.capacity), problem.capacity, problem.servers + 2)
            return int(max(2, min(limits[np.isfinite(limits)].sum(), 100)))
        return 1 if problem.initial.sum() == 1 and problem is not self.problem and not problem.is_limited else 2

    @once
    def ensemble(self) -> Ensemble:
        """The main simulation, under the reference policy."""
        budget = self.budget(SIMULATION_BUDGET)
        for problem in stand_ins(self.problem):
            ensemble = Ensemble(problem, self.policy_for(problem), _recording_times(problem), self.engines.simulator)
            # A few runs of the problem itself say more than many of a stand-in.
            fewest = FEWEST_RUNS / 5 if problem is self.problem else FEWEST_RUNS
            if (needed := fewest * ensemble.nanoseconds_per_run) <= budget or self.settings.runs:
                return ensemble
        raise self._too_much("The simulation", needed, budget)

    def main_runs(self) -> int:
        return self.settings.runs or self.affordable_runs(self.ensemble(), DEFAULT_RUNS, SIMULATION_BUDGET)

    def affordable_runs(self, ensemble: Ensemble, wanted: int, budget: float) -> int:
        most = self.budget(budget) / ensemble.nanoseconds_per_run
        # A limited problem's larger budget is there to make a simulation possible, not to make it longer.
        usual = most / LIMITED_FACTOR if self.problem.is_limited else most
        return int(min(wanted, max(usual, min(most, FEWEST_RUNS))))

    def key(self, *purpose: object) -> int:
        return ssa.stream_key(self.settings.seed, self.problem.fingerprint, *purpose)

    @once
    def sample(self) -> SampleSolution:
        ensemble = self.ensemble()
        if self._tally is not None:
            return ensemble.solution(self._tally)
        return timed(lambda: ensemble.run(self.main_runs(), self.key("main")))

    def simulate(
        self,
        problem: Problem,
        policy: Policy | FeedbackPolicy,
        purpose: tuple[object, ...],
        share: float,
        budget_share: float,
    ) -> SampleSolution:
        """A further simulation, with up to this share of the main one's runs and of its budget."""
        ensemble = Ensemble(problem, policy, simulator=self.engines.simulator)
        wanted = max(
            FEWEST_RUNS, int(share * min(self.settings.runs or DEFAULT_RUNS, DEFAULT_RUNS * self.settings.effort))
        )
        runs = self.affordable_runs(ensemble, wanted, budget_share * SIMULATION_BUDGET)
        if runs < FEWEST_RUNS / 10:
            needed = FEWEST_RUNS / 10 * ensemble.nanoseconds_per_run
            raise self._too_much("The simulation", needed, self.budget(budget_share * SIMULATION_BUDGET))
        return timed(lambda: ensemble.run(runs, self.key(*purpose)))

    def cost_moments(self, problem: Problem, policy: Policy, times: Floats | None = None) -> moments.CostMoments:
        self._require_moments(problem, policy, 1)
        return moments.cost_moments(problem, policy, times)

    @once
    def exact_cost(self) -> moments.CostMoments:
        """Of what the main simulation simulates."""
        problem = self.ensemble().problem
        return self.cost_moments(problem, self.policy_for(problem))

    def time_course(self, problem: Problem, times: Floats) -> moments.TimeCourse:
        self._require_moments(problem, self.policy_for(problem), 1 + int(np.count_nonzero(problem.initial)))
        return moments.time_course(problem, self.policy_for(problem), times)

    @once
    def exact_state(self) -> moments.TimeCourse:
        """At the times that the main simulation records."""
        ensemble = self.ensemble()
        if ensemble.times is not None:
            return self.time_course(ensemble.problem, ensemble.times)
        occupancy = self.reference_for(ensemble.problem).occupancy
        if occupancy is None or not np.isfinite(occupancy).all():
            raise NoVerdict("skipped", "The state has no long-run distribution to compare.")
        return moments.stationary_state(occupancy)

    def spread(self, sample: SampleSolution, exact: Callable[[], moments.CostMoments] | None = None) -> Spread:
        """Of a simulation's mean cost: from exact moments where there are any, and else from the sample."""
        problem, policy = sample.problem, sample.policy
        assert problem is not None
        assert sample.value_error is not None
        rounding = 1e-11 * abs(sample.value)
        if not problem.is_limited and isinstance(policy, Policy) and sample.cost_sd is not None:
            try:
                cost = exact() if exact else self.cost_moments(problem, policy)
                variance = cost.variance + 1e-15 * cost.mean * cost.largest_unit_mean
                return Spread(variance / sample.runs, cost.largest_unit_mean / sample.runs, bias=rounding)
            except NoVerdict:
                pass
        costate = self.reference().costate
        assert costate is not None
        jump = max(costate.max(), problem.terminal_cost.max() * (problem.horizon < math.inf)) + problem.loss_cost.max()
        jump = max(jump / sample.duration, sample.value_error * math.sqrt(sample.runs))
        # A long-run average keeps a trace of its empty start.
        bias = rounding if sample.cost_sd is not None else 1e-6 * abs(sample.value)
        return Spread(sample.value_error**2, float(jump) / sample.runs, exact=False, bias=bias)

    def propagated(self, problem: Problem, policy: Policy | FeedbackPolicy, times: Floats | None = None) -> Solution:
        """The master equation, if it is within its budget."""
        needed, budget = master_equation.nanoseconds(problem, policy), self.budget(MASTER_BUDGET)
        if needed > budget:
            raise self._too_much("The master equation", needed, budget)
        return timed(lambda: self.engines.master_equation(problem, policy, times))

    @once
    def master(self) -> Solution:
        """The master equation under the reference policy."""
        for problem in stand_ins(self.problem):
            try:
                return self.propagated(problem, self.policy_for(problem), _recording_times(problem))
            except (NoVerdict, Declined) as error:
                refusal = error
        raise refusal

    def _require_moments(self, problem: Problem, policy: Policy, columns: int) -> None:
        if (needed := moments.work(problem, policy, columns)) > (budget := self.budget(MOMENTS_BUDGET)):
            raise self._too_much("The exact moments", needed, budget)

    def _too_much(self, what: str, needed: float, budget: float) -> NoVerdict:
        return NoVerdict("skipped", f"{what} would take {needed / budget:.3g} times the work that --effort allows.")


def _recording_times(problem: Problem) -> Floats | None:
    """Even times, and some early ones in case the network empties long before the horizon."""
    if problem.horizon == math.inf:
        return None
    leaving = problem.exit_rate.initial + sum_by(problem.source, problem.max_rate.initial, problem.n_queues)
    early = np.array([0.5, 2.0]) / np.median(leaving[leaving > 0]) if leaving.any() else np.empty(0)
    return np.unique(np.append(np.linspace(0, problem.horizon, 6), early[early < problem.horizon / 10]))
