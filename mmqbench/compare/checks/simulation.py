"""Checks of the main simulation against the value and the exact moments."""

import math
from dataclasses import replace

import numpy as np

from mmqbench.compare.evidence import Evidence
from mmqbench.compare.judgement import Finding, NoVerdict, Rule, by_test
from mmqbench.compare.stand_in import describe
from mmqbench.compare.statistics import Spread, binomial_p_values, spread_of_variance
from mmqbench.model.arrays import EPSILON, Floats

METHOD = "ssa"
# A test of the mean that would let a larger relative bias pass is inconclusive, and so is one of the variance.
WIDEST_MEAN, WIDEST_VARIANCE = 0.1, 0.5
# A long-run state keeps a trace of the empty start.
WARM_UP_BIAS = 1e-6


def _with_stand_in(evidence: Evidence, finding: Finding) -> Finding:
    return finding.adding(describe(evidence.problem, evidence.ensemble().problem))


def mean_finding(mean: float, expected: float, spread: Spread, level: float, note: str) -> Finding:
    finding = by_test(mean - expected, spread, level, abs(expected), note)
    too_wide = spread.tolerance(level) > WIDEST_MEAN * abs(expected) > 0
    return finding.unless_too_wide(too_wide, "The runs are too few for costs this rare or variable.")


def judge_mean(evidence: Evidence, level: float) -> Finding:
    sample, reference = evidence.sample(), evidence.reference_for(evidence.ensemble().problem)
    spread = evidence.spread(sample, evidence.exact_cost) + Spread(0, 0, bias=reference.value_error or 0)
    note = (
        f"{sample.runs:,} runs cost {sample.value:.7g} ± {sample.value_error:.2g} on average, "
        f"against {reference.value:.7g}."
    )
    return _with_stand_in(evidence, mean_finding(sample.value, reference.value, spread, level, note))


def judge_variance(evidence: Evidence, level: float) -> Finding:
    sample, exact = evidence.sample(), evidence.exact_cost()
    assert sample.cost_sd is not None
    # In units of the largest jump, so that fourth powers stay in range.
    unit = exact.largest_unit_mean or 1.0
    variance, observed = exact.variance / unit**2, (sample.cost_sd / unit) ** 2
    rounding = 1024 * EPSILON * (exact.mean / unit + variance)
    spread = replace(spread_of_variance(variance, 1.0, sample.runs), bias=rounding)
    note = f"The cost's standard deviation is {sample.cost_sd:.6g}, against exactly {math.sqrt(exact.variance):.6g}."
    finding = by_test(observed - variance, spread, level, variance if variance > rounding else 1.0, note)
    too_wide = variance > rounding and spread.tolerance(level) > WIDEST_VARIANCE * variance
    return _with_stand_in(evidence, finding.unless_too_wide(too_wide, "The runs are too few for costs this rare."))


def _place(evidence: Evidence, point: int, queue: int) -> str:
    times = evidence.ensemble().times
    return f"queue {evidence.problem.queue_names[queue]} " + (
        "in the long run" if times is None else f"at t = {times[point]:.4g}"
    )


def judge_paths(evidence: Evidence, level: float) -> Finding:
    sample, exact = evidence.sample(), evidence.exact_state()
    means: Floats = sample.mean if sample.mean is not None else np.atleast_2d(sample.occupancy)  # type: ignore[arg-type]
    bias = 1e-11 if sample.mean is not None else WARM_UP_BIAS
    # A queue's length is a sum of independent ones and zeros, so its jumps have size 1.
    spreads = [
        Spread(sd**2 / sample.runs, 1 / sample.runs, bias=bias * (mean + 1e-3))
        for mean, sd in zip(exact.mean.ravel().tolist(), exact.sd.ravel().tolist(), strict=True)
    ]
    deviations = (means - exact.mean).ravel().tolist()
    worst = int(np.argmin([spread.p_value(deviation) for spread, deviation in zip(spreads, deviations, strict=True)]))
    point, queue = divmod(worst, means.shape[1])
    note = (
        f"The largest difference is in {_place(evidence, point, queue)}: "
        f"a mean of {means[point, queue]:.6g} against exactly {exact.mean[point, queue]:.6g}."
    )
    return _with_stand_in(evidence, by_test(deviations[worst], spreads[worst], level, 1.0, note, among=len(spreads)))


def judge_distribution(evidence: Evidence, level: float) -> Finding:
    """Exact binomial tests of P(x ≤ k), for each queue, time and k."""
    sample, exact = evidence.sample(), evidence.exact_state()
    if sample.marginals is None or exact.marginals is None:
        raise NoVerdict("skipped", "The queues' distributions have too many values to tabulate.")
    shared = min(sample.marginals.shape[-1] - 1, exact.marginals.shape[-1])
    counts = np.rint(np.cumsum(sample.marginals, axis=-1)[..., :shared] * sample.runs).astype(np.int64)
    expected = np.cumsum(exact.marginals, axis=-1)[..., :shared]
    slack = 1e-11 if sample.mean is not None else WARM_UP_BIAS
    p_values = binomial_p_values(counts, sample.runs, expected, slack)
    point, queue, k = (int(index) for index in np.unravel_index(np.argmin(p_values), p_values.shape))
    p, share = min(1.0, p_values.size * float(p_values.min())), counts[point, queue, k] / sample.runs
    note = (
        f"The largest difference is in {_place(evidence, point, queue)}: {share:.5g} of the runs have at most "
        f"{k} units, against a probability of {expected[point, queue, k]:.5g}."
    )
    source = f"exact binomial tests at level {level:.2g}, shared by {p_values.size} comparisons; sizes are −log₁₀ p"
    sizes = -math.log10(max(float(p_values.min()), 1e-300)), -math.log10(level / p_values.size)
    return _with_stand_in(evidence, Finding("pass" if p > level else "fail", note, *sizes, source, p_value=p))


def has_total_cost(evidence: Evidence) -> bool:
    return evidence.problem.horizon < math.inf or not evidence.problem.has_arrivals


def _has_states(evidence: Evidence) -> bool:
    return evidence.problem.horizon < math.inf or evidence.problem.has_arrivals


RULES = [
    Rule("mean", METHOD, "the simulation's mean cost against y(0)·x", judge_mean, statistical=True),
    Rule(
        "variance",
        METHOD,
        "the simulated variance of the cost against the exact one",
        judge_variance,
        has_total_cost,
        True,
    ),
    Rule("mean-paths", METHOD, "simulated mean queue lengths against the exact ones", judge_paths, _has_states, True),
    Rule(
        "distribution",
        METHOD,
        "simulated distributions of queue lengths against the exact ones",
        judge_distribution,
        _has_states,
        True,
    ),
]
