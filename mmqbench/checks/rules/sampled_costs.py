"""Rules on the cost of runs, against its exact mean and variance."""

import math
from typing import Any

from mmqbench.checks.judgement import Finding, by_test
from mmqbench.checks.reference import Reference
from mmqbench.checks.rule import Rule, Terms
from mmqbench.checks.statistics import SamplingError, error_of_variance
from mmqbench.model.arrays import EPSILON
from mmqbench.model.claims import Moments, SampleMean, SampleSd

# A test of the mean that would let a larger relative bias pass is inconclusive, and so is one of the variance.
WIDEST_MEAN, WIDEST_VARIANCE = 0.1, 0.5


def judge_mean(sample: SampleMean, reference: Reference, terms: Terms) -> Finding:
    problem = sample.problem
    expected, error = reference.optimum(problem) if sample.is_optimal else reference.cost_of(problem, sample.policy)
    if sample.is_optimal:
        error += reference.rounding_loss(problem)
    spread = reference.sampling_error(sample) + SamplingError(0, 0, bias=error + sample.bias)
    note = f"{sample.runs:,} runs cost {sample.value:.7g} ± {spread.variance**0.5:.2g}, against {expected:.7g}."
    too_wide = spread.tolerance(terms.level) > WIDEST_MEAN * abs(expected) > 0
    finding = by_test(sample.value - expected, spread, terms.level, abs(expected), note)
    return finding.unless_too_wide(too_wide, "The runs are too few for costs this rare or variable.")


def judge_variance(sample: SampleSd, reference: Reference, terms: Terms) -> Finding:
    exact, level = reference.moments(Moments(sample.problem, sample.policy, cost_sd=0.0), sample.policy), terms.level
    # In units of the largest jump, so that fourth powers stay in range.
    unit, deviation = exact.jump or 1.0, exact.cost_sd or 0.0
    variance, observed = (deviation / unit) ** 2, (sample.sd / unit) ** 2
    rounding = exact.allowed * (exact.cost / unit) ** 2 + 1024 * EPSILON * (exact.cost / unit + variance)
    # What a run leaves out has a root mean square within twice its bound, and moves the deviation by no more.
    cut_off = (math.sqrt(variance) + 2 * sample.bias / unit) ** 2 - math.sqrt(variance) ** 2
    spread = SamplingError(*error_of_variance(variance, 1.0, sample.runs), bias=rounding + cut_off)
    note = f"The cost's standard deviation is {sample.sd:.6g}, against exactly {deviation:.6g}."
    finding = by_test(observed - variance, spread, level, variance if variance > rounding else 1.0, note)
    too_wide = variance > rounding and spread.tolerance(level) > WIDEST_VARIANCE * variance
    return finding.unless_too_wide(too_wide, "The runs are too few for costs this rare.")


RULES: list[Rule[Any, Reference]] = [
    Rule("mean", "the mean cost of runs against the exact one", SampleMean, judge_mean, statistical=True),
    Rule("variance", "the variance of runs' costs against the exact one", SampleSd, judge_variance, statistical=True),
]
