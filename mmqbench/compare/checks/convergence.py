"""Errors must fall at the rate that theory gives."""

import math
from dataclasses import replace

import numpy as np

from mmqbench.compare.checks.table import solved_problem
from mmqbench.compare.evidence import Evidence, once
from mmqbench.compare.judgement import Finding, NoVerdict, Rule, bounded, by_test
from mmqbench.compare.results import Study
from mmqbench.compare.statistics import Spread, fitted_slope
from mmqbench.methods.value_iteration.truncation import truncation_study
from mmqbench.model.arrays import sum_by

FITTED_LEVELS = 3
BATCH_SIZES = np.array([1, 4, 16, 64, 256])
FEWEST_BATCHES = 200
# Wider tolerances could not tell the order from its neighbours.
WIDEST_STEP_ORDER, WIDEST_RUNS_ORDER = 0.3, 0.2


@once
def step_study(evidence: Evidence) -> Study:
    """The largest error in y(t), before extrapolation."""
    table = evidence.table()
    assert table.sample_times is not None
    exact = evidence.reference().costate_at(table.sample_times)
    scale = float(exact.max())
    errors = np.array([np.abs(level.costates - exact).max() for level in table.levels])
    if errors[-1] <= 100 * table.noise or not scale:
        raise NoVerdict("skipped", "The time step leaves no error above rounding, so there is no order to observe.")
    steps = np.array([level.step for level in table.levels])
    return Study(
        method="value-iteration",
        parameter="time step",
        values=steps.tolist(),
        errors=(errors / scale).tolist(),
        seconds=[level.seconds for level in table.levels],
        order=fitted_slope(steps[-FITTED_LEVELS:], errors[-FITTED_LEVELS:])[0],
        expected_order=1,
    )


def judge_step(evidence: Evidence, level: float) -> Finding:
    study, problem = step_study(evidence), evidence.problem
    assert study.order is not None
    fastest = float(
        (problem.exit_rate.largest() + sum_by(problem.source, problem.max_rate.largest(), problem.n_queues)).max()
    )
    tolerance = 0.02 + 2 * fastest * study.values[-FITTED_LEVELS]
    source = "the error is c·h·(1 + O(ρh)) for the fastest rate ρ, so 2ρh, and 0.02 for rounding"
    note = f"The error in y(t) falls with order {study.order:.3f} in the time step; the scheme has order 1."
    finding = replace(bounded(abs(study.order - 1), tolerance, source, note, floor=tolerance), order=study.order)
    if tolerance > WIDEST_STEP_ORDER:
        return replace(finding, verdict="inconclusive").adding(
            "The steps are too long for the fastest rate to show an order."
        )
    return finding


@once
def runs_study(evidence: Evidence) -> Study:
    """The root-mean-square error of the means of batches of runs."""
    sample, value = evidence.sample(), evidence.reference_for(evidence.ensemble().problem).value
    sizes = BATCH_SIZES[len(sample.costs) >= BATCH_SIZES * FEWEST_BATCHES]
    if len(sizes) < 3:
        raise NoVerdict("skipped", "The runs are too few to split into batches.")
    if evidence.spread(sample, evidence.exact_cost).variance * sample.runs <= (1e-7 * value) ** 2:
        raise NoVerdict("skipped", "The cost does not vary, so there is no error to fall.")
    means = [sample.costs[: len(sample.costs) // size * size].reshape(-1, size).mean(axis=1) for size in sizes]
    errors = np.sqrt([np.mean((batch - value) ** 2) for batch in means])
    errors = np.maximum(errors / (value or 1), 1e-300)
    return Study(
        method="ssa",
        parameter="runs",
        values=sizes.tolist(),
        errors=errors.tolist(),
        seconds=None if sample.seconds is None else (sizes * sample.seconds / sample.runs).tolist(),
        order=-fitted_slope(sizes.astype(float), errors)[0],
        expected_order=0.5,
    )


def judge_runs(evidence: Evidence, level: float) -> Finding:
    study, sample = runs_study(evidence), evidence.sample()
    assert study.order is not None
    sizes, one = np.array(study.values), evidence.spread(sample, evidence.exact_cost)
    kurtosis = 12 * one.jump**2 * sample.runs / one.variance if one.exact else 12.0
    # The log of each error has this standard deviation. Adding them allows for any correlation between batch sizes.
    deviations = np.sqrt((2 + kurtosis / sizes) * sizes / len(sample.costs)) / 2
    spread = Spread(float(np.abs(fitted_slope(sizes, sizes)[1]) @ deviations) ** 2, 0.0, exact=False)
    note = f"The error of a mean falls with order {study.order:.3f} in the number of runs; independent runs give 0.5."
    if spread.tolerance(level) > WIDEST_RUNS_ORDER:
        return Finding("inconclusive", f"{note} The runs are too few for costs this rare.", p_value=1.0)
    return replace(by_test(study.order - 0.5, spread, level, 1.0, note), order=study.order)


@once
def lattice_study(evidence: Evidence) -> Study:
    table = evidence.table()
    problem = solved_problem(table)
    if not problem.has_arrivals:
        raise NoVerdict(
            "skipped", "Value iteration could be afforded only without arrivals, where nothing is truncated."
        )
    limits, errors, bounds = np.array(
        truncation_study(problem, max(int(problem.initial.sum()), 2), evidence.engines.table_type)
    ).T
    scale = abs(table.value) or 1.0
    lists = {"values": limits.tolist(), "errors": (errors / scale).tolist(), "bounds": (bounds / scale).tolist()}
    return Study(method="value-iteration", parameter="population limit", **lists)


def judge_truncation(evidence: Evidence, level: float) -> Finding:
    study = lattice_study(evidence)
    errors, bounds = np.array(study.errors), np.array(study.bounds)
    note = (
        f"As the population limit grows from {study.values[0]:.0f} to {study.values[-1]:.0f}, the relative error of "
        f"truncation goes from {errors[0]:.2g} to {errors[-1]:.2g}."
    )
    share = float(np.max(errors / np.maximum(bounds, 1e-300)))
    finding = bounded(share, 1.0, "the error at each limit, as a share of the Poisson tail bound", note, floor=1.0)
    # A larger lattice turns fewer arrivals away, so beyond rounding the error cannot rise.
    return (
        replace(finding, verdict="fail").adding("It rises on the way.")
        if np.any(np.diff(errors) > bounds[-1])
        else finding
    )


def _is_finite(evidence: Evidence) -> bool:
    return evidence.problem.horizon < math.inf


def _is_truncated(evidence: Evidence) -> bool:
    return _is_finite(evidence) and evidence.problem.has_arrivals


RULES = [
    Rule(
        "step-order", "value-iteration", "the order of convergence in the time step against 1", judge_step, _is_finite
    ),
    Rule(
        "truncation",
        "value-iteration",
        "the error of smaller lattices against the tail bound",
        judge_truncation,
        _is_truncated,
    ),
    Rule(
        "runs-order", "ssa", "the order of convergence in the number of runs against 1/2", judge_runs, statistical=True
    ),
]
