"""Backward induction with a step h, halved again and again.

The error of a pass is c·h + O(h²), so E = 2 V(h/2) − V(h) has an error of order h². Successive values of E differ by
about three times the error of the later one, and that difference is the error estimate. It is never taken below an
eighth of the one before, in case two values agree by luck.

A switch just beside a grid point hides from that difference: it leaves every pass the same error, of up to J·h²/2
where J = (high − low)·|dσ/dt| is the jump in V″. That sets a floor under the estimate.
"""

import math
from dataclasses import dataclass
from itertools import count, pairwise

import numpy as np

from mmqbench.methods.compiled import stopwatch
from mmqbench.methods.lattice import (
    SMALLER,
    Lattice,
    arrivals_turned_away,
    count_states,
    newcomers_bound,
    room_for_arrivals,
)
from mmqbench.methods.value_iteration.reading import ActionLog, Trace, read_policy, state_dependence, switch_distance
from mmqbench.methods.value_iteration.result import SWITCH_TOLERANCE, TOLERANCE, Level, TableSolution
from mmqbench.methods.value_iteration.table import ValueTable, largest_difference, rounding_after
from mmqbench.model.arrays import Floats, Ints, sum_by
from mmqbench.model.errors import SolverError
from mmqbench.model.events import event_table, fastest_rate
from mmqbench.model.limits import limit, require_within
from mmqbench.model.policy import FeedbackPolicy, Policy
from mmqbench.model.problem import Problem
from mmqbench.model.schedule import Schedule

TURNED_AWAY = 1e-9
FEWEST_STEPS, AMPLE_STEPS, STEPS_PER_MOVE = 64, 2048, 8
FEWEST_LEVELS = 3
# Halvings spent on switching times alone. A σ that only grazes zero would take any number.
EXTRA_LEVELS = 5
SURVEYS, SURVEYED_SWITCHES = 32, 16
SURVEY_STEPS = np.array([-9, -3, -1, -0.5, 0, 0.5, 1, 3, 9])
TRACE_VALUES = 2**22


class Grid:
    """Time steps that fall on every change of schedule. Level l has 2^l times the steps of level 0."""

    def __init__(self, problem: Problem, population: float) -> None:
        edges = [0.0, *problem.breakpoints.tolist(), problem.horizon]
        self.periods = list(pairwise(edges))[::-1]
        events = event_table(problem)
        # With few units, valid probabilities allow steps too long for the error to be of first order.
        unit_rate = float(events.unit_rates(events.high.largest(), 1)[:-1].max())
        slowest = (
            float(np.clip(STEPS_PER_MOVE * unit_rate * problem.horizon, FEWEST_STEPS, AMPLE_STEPS)) / problem.horizon
        )
        rates = [
            max(fastest_rate(problem, events, events.high.at(start), population), slowest) for start, _ in self.periods
        ]
        self.steps = np.ceil([rate * (end - start) for rate, (start, end) in zip(rates, self.periods, strict=True)])
        self._room = TRACE_VALUES / (problem.n_queues + 1)

    def stride(self, level: int) -> tuple[Ints, int]:
        """The samples in each period at this level, and the steps between them."""
        thinning = 2 ** max(0, math.ceil(math.log2(self.steps.sum() * 2 ** (FEWEST_LEVELS - 1) / self._room)))
        samples = np.ceil(self.steps / thinning).astype(np.int64)
        doublings = min(level, max(0, int(math.log2(self._room / samples.sum()))))
        return samples << doublings, thinning << (level - doublings)


@dataclass(frozen=True)
class Pass:
    trace: Trace
    step: float
    steps: int
    kinks: Floats
    """The most that switches can have left in a unit's value: at time 0, and at any time."""
    dependence: Floats
    feedback: FeedbackPolicy | None


def lattice_population(problem: Problem, population: float) -> float:
    return min(population + room_for_arrivals(problem, TURNED_AWAY), float(problem.capacity.sum()))


def least_work(problem: Problem, population: float) -> tuple[float, float]:
    """The states, and the time steps of the fewest passes that can give an error estimate."""
    most = lattice_population(problem, population)
    return count_states(problem.capacity, most), float(Grid(problem, most).steps.sum()) * (2**FEWEST_LEVELS - 1)


def _slowest_exit(problem: Problem) -> float:
    return 0.0 if problem.is_limited else float(problem.exit_rate.smallest().min())


def truncation_error(problem: Problem, lattice: Lattice, population: float) -> float:
    """Arrivals that are turned away at the lattice's edge, times the most that one could have cost."""
    if lattice.population >= problem.capacity.sum():
        return 0.0
    high = problem.max_rate.largest()
    high += lattice.population * sum_by(problem.max_rate_per_unit.routes, problem.max_rate_per_unit.slopes, len(high))
    cost_rate = float(
        (problem.holding_cost + sum_by(problem.source, high * problem.route_cost, problem.n_queues)).max()
    )
    unit = cost_rate / max(_slowest_exit(problem), 1 / problem.horizon) + float(problem.terminal_cost.max())
    if problem.is_limited:  # it may hold up or shut out every other unit
        unit = (unit + float(problem.loss_cost.max())) * (lattice.population + 1)
    return arrivals_turned_away(problem, lattice.population - population) * unit


class Extrapolation:
    """The latest pass and the latest E, in two vectors, with the estimates of their errors."""

    def __init__(self, problem: Problem, population: int, states: int, start: int) -> None:
        arrivals = newcomers_bound(problem)[0]
        self._units = np.array([[population, arrivals], [problem.initial.sum(), arrivals], [1, 0]])
        self._raw, self.values, self._start = np.zeros(states), np.zeros(states), start
        self.passes: list[Pass] = []
        self.step_error = 0.0
        self.errors = np.zeros(3)
        """Of the table, of the value at the initial state, and of y(0)."""

    def add(self, latest: Pass, values: Floats) -> None:
        self.passes = [*self.passes[-2:], latest]
        self.step_error = largest_difference(values, self._raw)
        older, newer = self.values, self._raw
        newer *= -1
        newer += values
        newer += values
        if len(self.passes) == FEWEST_LEVELS:
            self.rougher, self.trace = (a.trace.extrapolated(b.trace) for a, b in pairwise(self.passes))
            costate = largest_difference(self.trace.costates[-1], self.rougher.costates[-1])
            changes = largest_difference(newer, older), abs(newer[self._start] - older[self._start]), costate
            self.errors = np.max([changes, self.errors / 8, self._units @ latest.kinks], axis=0)
        older[:] = values
        self._raw, self.values = older, newer

    def relative_error(self, noise: float, with_costate: bool) -> float:
        largest = float(self.values.max())
        scales = np.array([largest, max(self.values[self._start], 1e-3 * largest), self.trace.costates[-1].max()])
        return float((np.maximum(self.errors - noise, 0) / np.maximum(scales, 1e-300))[: 2 + with_costate].max())


def solve(problem: Problem, population: int, most_updates: float, table_type: type[ValueTable]) -> TableSolution:
    states, steps = least_work(problem, population)
    require_within("states", states, "the lattice would have {} states", SMALLER)
    slower = "lower the initial population, the fastest rate or the horizon, or use the method ssa"
    require_within("time_steps", steps, "value iteration would take {} time steps", slower)
    require_within("state_updates", states * steps, "value iteration would take {} state updates", slower)
    lattice = Lattice(problem.capacity, lattice_population(problem, population))
    table, grid = table_type(problem, lattice), Grid(problem, lattice.population)
    trusted, start = lattice.count_up_to(population), int(lattice.index(problem.initial))
    truncation = truncation_error(problem, lattice, population)
    best, levels = Extrapolation(problem, population, trusted, start), []
    dependence, accurate_passes, earlier_policy = np.zeros(problem.n_routes), 0, None
    for level in count():
        with stopwatch() as seconds:
            latest = run_pass(table, grid, level, trusted, _survey_times(problem, best.passes) if level == 1 else ())
            sample = _sampled(grid, latest.trace)
            levels.append(Level(latest.step, sample.costates, seconds()))
        best.add(latest, table.values[:trusted])
        dependence = np.maximum(dependence, latest.dependence)
        if level < FEWEST_LEVELS - 1:
            continue

        # σ is read from single units, whose values round on their own scale and not on that of the fullest state.
        unit_size = best.values[0] + float(np.abs(best.trace.costates).max())
        unit_noise = 6 * rounding_after(latest.steps, unit_size) + 2 * truncation
        noise = 3 * rounding_after(latest.steps, max(best.values.max(), population * unit_size)) + truncation
        policy: Policy | FeedbackPolicy
        if latest.feedback is not None:
            policy, resolution, switch_error = latest.feedback, np.zeros(problem.n_routes), 0.0
        else:
            earlier_policy = earlier_policy or read_policy(problem, best.rougher, best.rougher, unit_noise)[0]
            policy, resolution, grazes = read_policy(problem, best.trace, best.rougher, unit_noise)
            switch_error = math.inf if grazes else switch_distance(policy, earlier_policy) / problem.horizon
            earlier_policy = policy
        error = best.relative_error(noise, with_costate=not problem.is_limited)
        affordable = table.updates + 2 * latest.steps * lattice.size <= min(most_updates, limit("state_updates"))
        affordable &= 4 * latest.steps <= limit("time_steps")
        if error <= TOLERANCE:
            accurate_passes += 1
            if switch_error <= SWITCH_TOLERANCE or accurate_passes > EXTRA_LEVELS or not affordable:
                break
        elif not affordable:
            raise SolverError(
                f"value iteration did not converge: after {table.updates:.3g} state updates its relative error is "
                f"still {error:.2g}, and a finer step would pass the limit on work"
            )

    statistics = {"states": lattice.size, "state_updates": table.updates, "time_steps": latest.steps}
    return TableSolution(
        value=float(best.values[start]),
        value_error=float(best.errors[1] + noise),
        costate=None if problem.is_limited else best.trace.costates[-1].copy(),
        policy=policy,
        statistics=statistics | {"population_limit": lattice.population, "truncation_error": truncation},
        problem=problem,
        lattice=lattice,
        values=best.values,
        table_error=float(best.errors[0] + noise),
        noise=float(noise),
        state_dependence=dependence,
        resolution=resolution,
        step_error=best.step_error,
        levels=tuple(levels),
        sample_times=np.maximum(problem.horizon - sample.to_go, 0),
    )


def run_pass(table: ValueTable, grid: Grid, level: int, trusted: int, survey_times: tuple[float, ...] = ()) -> Pass:
    """Sweep from the horizon to time 0, looking for state feedback near each of the `survey_times`."""
    problem, horizon = table.problem, table.problem.horizon
    samples, stride = grid.stride(level)
    table.set_linear(problem.terminal_cost)
    log = ActionLog(table) if problem.is_limited and level >= FEWEST_LEVELS - 1 else None
    probed, to_go = np.empty((samples.sum() + 1, len(table.probes))), [np.zeros(1)]
    probed[0] = table.values[table.probes]
    dependence, longest, row = np.zeros(problem.n_routes), 0.0, 1
    for (start, end), n_samples in zip(grid.periods, samples.tolist(), strict=True):
        table.use_rates_at(start)
        step = (end - start) / (n_samples * stride)
        longest = max(longest, step)
        to_go.append(horizon - np.linspace(end, start, n_samples + 1)[1:])
        stops = {round((end - time) / (step * stride)) for time in survey_times if start <= time <= end}
        for first, last in pairwise(sorted(stops | {0, n_samples})):
            _advance(table, log, end - first * stride * step, step, stride, probed[row + first : row + last])
            if survey_times:
                dependence = np.maximum(dependence, state_dependence(table, trusted, start))
        row += n_samples
    trace = Trace(np.concatenate(to_go), probed[:, 1:] - probed[:, :1])
    return Pass(
        trace,
        longest,
        int(samples.sum()) * stride,
        _kinks(problem, trace, stride),
        dependence,
        log.policy() if log else None,
    )


def _advance(table: ValueTable, log: ActionLog | None, time: float, step: float, stride: int, probed: Floats) -> None:
    if log is None:
        table.sweep(step, len(probed) * stride, probed)
        return
    for row in range(len(probed)):
        for done in range(row * stride, (row + 1) * stride):
            log.observe(time - done * step, rounding_after(1000, table.values[-1]))
            table.sweep(step, 1)
        probed[row] = table.values[table.probes]


def _kinks(problem: Problem, trace: Trace, stride: int) -> Floats:
    errors, slowest_exit = np.zeros((2, problem.n_queues)), _slowest_exit(problem)
    spans = Schedule.combine(np.subtract, problem.max_rate, problem.min_rate).largest()
    for route in np.flatnonzero(spans).tolist():
        sigma = trace.switching(problem, route)
        j = np.flatnonzero((sigma[1:] < 0) != (sigma[:-1] < 0))
        each = spans[route] * np.abs(sigma[j + 1] - sigma[j]) * (trace.to_go[j + 1] - trace.to_go[j]) / (2 * stride**2)
        # An error fades at least as fast as units leave.
        fading = np.exp(-slowest_exit * (problem.horizon - trace.to_go[j + 1]))
        errors[:, problem.source[route]] += each @ fading, each.sum()
    return np.max(errors, axis=1)


def _survey_times(problem: Problem, passes: list[Pass]) -> tuple[float, ...]:
    """Even times, and times around switches, where the least dependence on the state changes an action."""
    even = np.linspace(0, problem.horizon, SURVEYS + 1)
    if problem.is_limited:
        return tuple(even)
    trace = passes[0].trace
    noise = rounding_after(passes[0].steps, np.abs(trace.costates).max())
    switches = read_policy(problem, trace, trace, noise)[0].levels.times
    some = switches[:: max(1, math.ceil(len(switches) / SURVEYED_SWITCHES))]
    return (*even, *np.add.outer(some, passes[0].step * SURVEY_STEPS).ravel())


def _sampled(grid: Grid, trace: Trace) -> Trace:
    """The trace at a few times that every level shares, closer together near the horizon."""
    coarsest = int(grid.stride(0)[0].sum())
    rows = np.unique(np.concatenate([np.geomspace(1, coarsest, 32), np.linspace(0, coarsest, 33)]).round().astype(int))
    rows *= (len(trace.to_go) - 1) // coarsest
    return Trace(trace.to_go[rows], trace.costates[rows])


def truncation_study(problem: Problem, population: int, table_type: type[ValueTable]) -> list[tuple[int, float, float]]:
    """(population limit, error in the value, its bound) for ever smaller lattices, all at one time step."""
    full = int(lattice_population(problem, population))
    grid, values, bounds = Grid(problem, full), {}, {}
    for most in np.unique(np.linspace(population + 1, full, 7).round().astype(int)).tolist():
        lattice = Lattice(problem.capacity, most)
        table = table_type(problem, lattice)
        steps = run_pass(table, grid, 0, lattice.size).steps
        values[most] = float(table.values[lattice.index(problem.initial)])
        bounds[most] = truncation_error(problem, lattice, population) + rounding_after(steps, table.values.max())
    return [(most, abs(values[full] - values[most]), bounds[most] + bounds[full]) for most in values if most < full]
