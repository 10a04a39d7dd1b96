import math
import subprocess
import sys

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from mmqbench.formats.problems import load, save
from mmqbench.model.problem import Problem

TEXT = """horizon = 10

[[queues]]
name = "X1"
exit_rate = 1

[[queues]]
name = "X2"
holding_cost = 2

[[routes]]
from = "X1"
to = "X2"
max_rate = 3
"""
QUEUES = [{"name": "X1", "exit_rate": 1}, {"name": "X2", "holding_cost": 2}]
ROUTES = [{"from": "X1", "to": "X2", "max_rate": 3}]


def test_a_file_is_named_after_its_stem(write):
    assert load(write("two.TOML", TEXT)) == Problem(QUEUES, ROUTES, horizon=10, name="two")


@pytest.mark.parametrize(("horizon", "expected"), [(2, 2), ("2.5", 2.5), ("Inf", math.inf)])
def test_the_horizon_can_be_given_instead(write, horizon, expected):
    assert load(write("p.toml", TEXT), horizon=horizon).horizon == expected
    assert load(write("p.toml", TEXT.replace("horizon = 10", "")), horizon=horizon).horizon == expected


def test_a_single_route_need_not_be_in_a_list(write):
    assert load(write("p.toml", TEXT.replace("[[routes]]", "[routes]"))).n_routes == 1


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("cost = 2", "cost = -2", "p.toml, line 9: queue 'X2', holding_cost: must not be negative, but is -2.0"),
        ("rate = 1", "rate = nan", "p.toml, line 5: queue 'X1', exit_rate: must be a number, not NaN"),
        ("rate = 1", 'rate = "1"', "must be a number, not '1'; write it without quotes"),
        ("exit_rate", "exitrate", "p.toml, line 5: queue 'X1': unknown key 'exitrate'; did you mean 'exit_rate'?"),
        ("horizon", "horison", "p.toml, line 1: unknown key 'horison'; did you mean 'horizon'?"),
        ("horizon = 10", "", "p.toml: horizon: is required"),
        ("horizon = 10", "horizon = 0", "p.toml, line 1: horizon: must be a positive number"),
        ('to = "X2"', 'to = "x2"', "line 13: route 'X1' → 'x2', to: there is no queue 'x2'; did you mean 'X2'?"),
        ('name = "X2"', 'name = "X1"', "p.toml, line 8: queue 'X1', name: duplicate name"),
        ('name = "X2"', "", "p.toml, line 7: queue 2, name: is required"),
        ("max_rate = 3", "", "p.toml, line 11: route 'X1' → 'X2', max_rate: is required"),
        ("max_rate = 3", "horizon = 3", "line 14: route 'X1' → 'X2': horizon belongs to the problem"),
        ("[[routes]]", "[routes.first]", "routes: expected a [[routes]] table for each"),
        ("horizon = 10", 'horizon = 1\ntags = "a"', "p.toml, line 2: tags: must be a list"),
        ("horizon = 10", "problems = []", "this is a suite"),
    ],
)
def test_mistakes_are_located(write, refusal, old, new, message):
    assert message in refusal(load, write("p.toml", TEXT.replace(old, new)))


def test_a_missing_table_is_located(write, refusal):
    write("queues.csv", "")
    message = refusal(load, write("p.toml", 'horizon = 1\nqueues = "queue.csv"'))
    assert message == "p.toml, line 2: queues: queue.csv: there is no such file; did you mean 'queues.csv'?"


def test_mistakes_in_json_are_located(write, refusal):
    path = write("p.json", '{"horizon": 1, "queues": [\n{"name": "a"},\n{"name": "b",\n"initial": true}]}')
    assert refusal(load, path) == "p.json, line 4: queue 'b', initial: must be a number, not True"


def test_the_limit_on_queues(write, refusal, monkeypatch):
    monkeypatch.setenv("MMQBENCH_MAX_QUEUES", "1")
    assert refusal(load, write("p.toml", TEXT)).startswith("p.toml: the problem has 2 queues, and the limit is 1")


def test_plain_files_load_no_heavy_library(write):
    program = "import sys; from mmqbench.formats.problems import load; load(sys.argv[1]); print(*sys.modules)"
    modules = subprocess.check_output([sys.executable, "-c", program, write("p.toml", TEXT)], text=True).split()
    assert not {"pandas", "libsbml", "pydantic", "numba", "python_calamine"} & set(modules)


@st.composite
def problems(draw):
    number = st.floats(0, 1e50)
    text = st.text(min_size=1, max_size=5) | st.sampled_from(
        ["e\u0301", "\ufeff", "a\r\nb", "inf", "\u0338", "\u212b😀"]
    )
    horizon = draw(st.floats(1e-3, 1e9) | st.just(math.inf))
    rate = number if horizon == math.inf else number | st.tuples(number, number).map(lambda v: [[0, v[0]], [0.1, v[1]]])
    names = draw(st.lists(text, min_size=2, max_size=3, unique=True))
    optional = {"exit_rate": rate, "arrival_rate": rate, "holding_cost": number, "servers": st.integers(0, 9)}
    queues = [draw(st.fixed_dictionaries({"name": st.just(name)}, optional=optional)) for name in names]
    slopes = st.dictionaries(st.sampled_from(names), number)
    bounds = st.fixed_dictionaries({"max_rate": rate}, optional={"cost": number, "max_rate_per_unit": slopes})
    rates = draw(st.lists(bounds | st.fixed_dictionaries({"rate": rate}), max_size=3))
    routes = [{"from": names[0], "to": names[1]} | entry for entry in rates]
    labels = {"name": draw(text), "description": draw(text), "tags": draw(st.lists(text, max_size=2))}
    return Problem(queues, routes, horizon=horizon, **labels)


@settings(derandomize=True, deadline=None, max_examples=80)
@given(problem=problems())
def test_saved_problems_come_back_equal(tmp_path_factory, problem):
    for name in ("saved.toml", "saved.json"):
        save(problem, tmp_path_factory.getbasetemp() / name)
        assert load(tmp_path_factory.getbasetemp() / name) == problem
