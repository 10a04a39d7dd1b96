"""The stress test's judge, against closed forms and published answers."""

import json
import math
import subprocess
import sys
import tomllib

import pytest
from flint import arb, fmpq

from bench.stress.judge import lattice, stationary
from bench.stress.judge.network import Network
from bench.stress.truth import truth_of
from tests.commands import ROOT
from tests.networks import built_in, fault, two_queues

SHARED = sorted(file for folder in ("cases", "discounted") for file in (ROOT.parent / "shared" / folder).glob("*.toml"))


def test_it_shares_no_code_with_the_product():
    code = "import sys, bench.stress.truth, bench.stress.judge.lattice; sys.exit('mmqbench' in sys.modules)"
    subprocess.run([sys.executable, "-c", code], cwd=ROOT, check=True)


def test_two_queues_in_closed_form():
    truth = truth_of(Network(two_queues().to_dict()))
    y = arb(9) / 4 - arb(-10).exp() - arb(9) / 4 * arb(-20).exp()
    assert abs(truth.value - 50 * y) < 1e-25
    switch, *at_the_horizon = sorted(truth.switches(0))
    assert abs(switch - 10 + arb(3).log()) < 1e-20
    assert not at_the_horizon


@pytest.mark.parametrize(("depth", "count"), [(1e-12, 2), (-1e-12, 0)])
def test_a_window_between_two_samples_is_found(depth, count):
    peak = math.log(4) / 2.5
    saving = 4 / 3 * (1 - math.exp(-3 * peak)) - 2 * (1 - math.exp(-peak / 2))
    problem = built_in("hard-narrow-window").replace(route_cost=saving - depth)
    assert len(truth_of(Network(problem.to_dict())).switches(0)) == count


@pytest.mark.parametrize(("name", "value"), [("tie-finite", 5751242.46250212), ("tie-infinite", 3.493521379310345e13)])
def test_ties_on_fast_routes(name, value):
    assert float(truth_of(Network(fault(name).to_dict())).value) == pytest.approx(value, rel=1e-14)


def test_free_waiting_and_endless_paying():
    queues = [{"name": "a", "holding_cost": 3}, {"name": "park"}]
    network = Network({"horizon": "inf", "queues": queues, "routes": [{"from": "a", "to": "park", "max_rate": 7}]})
    assert stationary.optimum(network) == [fmpq(3, 7), 0]
    assert stationary.unit_costs(network, [False]) == [None, 0]


def test_erlang_s_loss_formula():
    queue = {"name": "a", "arrival_rate": 2, "exit_rate": 1, "capacity": 2, "loss_cost": 1}
    assert lattice.solve(Network({"horizon": "inf", "queues": [queue]})).value == pytest.approx(2 * 0.4, rel=1e-12)


@pytest.mark.parametrize("file", SHARED, ids=lambda file: file.stem)
def test_the_reference_cases(file):
    network = Network(tomllib.loads(file.read_text(encoding="utf-8")))
    found = lattice.solve(network).value if network.is_limited else float(truth_of(network).value)
    expected = json.loads(file.with_suffix(".expected.json").read_text(encoding="utf-8"))
    assert found == pytest.approx(expected["value"], rel=1e-8 if network.is_limited else 1e-12)
