"""Each adapter is right where its tool is exact, so that a failure on the scoreboard is the tool's."""

import os
from functools import partial
from importlib import import_module

import numpy as np
import pytest

import mmqbench as mmq
from mmqbench.harness.tools import TOOLS
from tests.networks import built_in


def adapter(name, **keywords):
    tool = TOOLS[name]
    pytest.importorskip(tool.module)
    return partial(getattr(import_module(f"mmqbench.adapters.{tool.module}"), tool.function), **keywords)


def networks(*names):
    return [problem for problem in mmq.suite("simulators") if problem.name in names]


def assert_right(function, problems, **settings):
    """One by one, since a problem that is declined would otherwise be passed over."""
    assert problems
    for problem in problems:
        mmq.assert_accurate(function, problem, **settings)


def test_scipy_with_ties_schedules_arrivals_and_discounts():
    names = "hard-tie-throughout", "open-schedules", "open-fixed-cycle", "discounted-schedules"
    assert_right(adapter("scipy", method="DOP853", tolerance=1e-12), list(map(built_in, names)))


def test_scipy_misses_a_narrow_window():
    with pytest.raises(AssertionError, match="switching: fail"):
        mmq.assert_accurate(adapter("scipy", method="LSODA", tolerance=1e-12), built_in("hard-narrow-window"))


def test_casadi_with_schedules_arrivals_and_discounts():
    problems = [built_in("discounted-schedules"), built_in("open-fixed-cycle"), mmq.suite("switching")[0]]
    assert_right(adapter("casadi"), problems, accuracy="loose")


def test_casadi_without_routes():
    problem = mmq.Problem([{"exit_rate": 20, "holding_cost": 40, "initial": 3, "name": "a"}], horizon=0.1)
    assert adapter("casadi", intervals=800)(problem).value == pytest.approx(6 * (1 - np.exp(-2)), rel=1e-9)


@pytest.mark.parametrize(
    ("name", "problems", "runs"),
    [
        ("rebop", ("timetable", "fork", "two-servers", "blocking"), 200),
        ("roadrunner", ("burst", "standstill", "timetable", "fork", "two-servers", "blocking"), 1000),
        ("gillespy2", ("blocking",), 1000),
        ("ciw", ("burst", "fork", "two-servers"), 200),
    ],
)
def test_exact_simulators(name, problems, runs):
    assert_right(adapter(name), networks(*problems), kind="simulator", runs=runs)


def test_tau_leaping_is_right_with_short_steps_alone(monkeypatch):
    monkeypatch.setenv("PATH", os.defpath)  # as in an environment that has not been activated
    (filling,) = networks("filling")
    mmq.assert_accurate(adapter("gillespy2-tau", constant_tau_stepsize=1e-3), filling, kind="simulator", runs=200)
    with pytest.raises(AssertionError, match="too high"):
        mmq.assert_accurate(adapter("gillespy2-tau"), filling, kind="simulator", runs=200)


@pytest.mark.parametrize("name", ["gillespy2", "ciw"])
def test_changes_of_rate_are_declined_where_the_tool_has_none(name):
    with pytest.raises(mmq.Declined):
        adapter(name)(networks("timetable")[0], np.linspace(0, 4, 3), 1, 1)


@pytest.mark.parametrize(
    ("name", "keywords", "problems"),
    [
        ("storm-sound", {}, ("free-loop", "fast-cycle", "servers", "beds-discounted", "finite-beds")),
        ("quantecon", {}, ("two-queues-discounted", "beds-discounted", "finite", "finite-discounted")),
        ("mdpsolver", {"tolerance": 1e-9}, ("two-queues-discounted", "beds-discounted")),
    ],
)
def test_sound_mdp_solvers(name, keywords, problems):
    assert_right(adapter(name, **keywords), [built_in(f"mdp-{problem}") for problem in problems], kind="mdp")


def test_storm_stops_early_unless_it_is_sound():
    with pytest.raises(AssertionError, match="stops early"):
        mmq.assert_accurate(adapter("storm"), built_in("mdp-fast-cycle"), kind="mdp")
