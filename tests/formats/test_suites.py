import math

import pytest

from mmqbench.formats.suites import SweepPoint, load_entries

BASE = """horizon = 10
tags = ["own"]
queues = [{ name = "X1", exit_rate = [[0, 1], [2, 3]] }, { name = "X2" }]
routes = [{ from = "X1", to = "X2", max_rate = 1 }]
"""


@pytest.fixture
def suite(write):
    write("base.toml", BASE)
    return lambda text, **keywords: load_entries(write("suite.toml", text), **keywords)


def test_files_and_inline_problems(suite):
    entries = suite(
        """description = "some"
        tags = ["all"]
        problems = [
            "base.toml",
            { file = "base.toml", name = "short", horizon = 2, tags = ["new"], description = "d" },
            { horizon = "inf", queues = [{ name = "a" }] },
        ]"""
    )
    assert [(e.problem.name, e.problem.horizon, e.problem.tags, e.problem.description, e.sweep) for e in entries] == [
        ("base", 10, ("own", "all"), "", None),
        ("short", 2, ("new", "all"), "d", None),
        ("suite-3", math.inf, ("all",), "", None),
    ]


def test_the_callers_horizon_wins(suite):
    assert suite('problems = [{ file = "base.toml", horizon = 2 }]', horizon="3")[0].problem.horizon == 3


@pytest.mark.parametrize(
    ("sweep", "parameter", "swept"),
    [
        ('queue = "X2", key = "servers"', "servers of X2", lambda p: p.servers[1]),
        ('queue = "X2", key = "exit_rate"', "exit_rate of X2", lambda p: p.exit_rate.initial[1]),
        ('route = 1, key = "cost"', "cost of X1 → X2", lambda p: p.route_cost[0]),
        ('route = 1, key = "rate"', "rate of X1 → X2", lambda p: p.min_rate.initial[0]),
        ('key = "horizon"', "horizon", lambda p: p.horizon),
    ],
)
def test_sweeps(suite, sweep, parameter, swept):
    entries = suite(f'problems = [{{ file = "base.toml", sweep = {{ {sweep}, values = [3, 4] }} }}]')
    assert [entry.sweep for entry in entries] == [SweepPoint("base", parameter, 3), SweepPoint("base", parameter, 4)]
    assert [swept(entry.problem) for entry in entries] == [3, 4]
    assert entries[1].problem.name == f"base-{parameter.split()[0]}-4"
    assert entries[1].problem.exit_rate.at(2.5)[0] == 3


@pytest.mark.parametrize(
    ("item", "message"),
    [
        ('file = "suite.toml"', "suite.toml: the suite includes itself"),
        ('file = "."', "the suite includes itself"),
        ('file = "bas.toml"', "did you mean 'base.toml'? (listed in suite.toml, line 1)"),
        ('fil = "base.toml"', "suite.toml, line 2: problem 1: unknown key 'fil'; did you mean 'file'?"),
        ('name = "x"', "give either file, or the queues"),
        ('file = "base.toml"\n[[problems]]\nfile = "base.toml"', "line 3: problem 2: an earlier problem is also"),
        ('horizon = 1\n[[problems.queues]]\nname = "a"\ninitial = -1', "suite.toml, line 5: queue 'a', initial"),
        ('file = "base.toml"\nsweep = { key = "servers", values = [1] }', "line 3: problem 1: sweep: say which queue"),
        ('file = "base.toml"\nsweep = { key = "horizon", value = [1] }', "did you mean 'values'?"),
        ('file = "base.toml"\nsweep = { route = 0, key = "cost", values = [1] }', "counted from 1"),
        ('file = "base.toml"\nsweep = { queue = "X2", key = "server", values = [1] }', "did you mean 'servers'?"),
        ('file = "base.toml"\nsweep = { queue = "X2", key = "servers", values = [1.5] }', "with servers = 1.5"),
    ],
)
def test_refusals(suite, refusal, item, message):
    assert message in refusal(suite, f"[[problems]]\n{item}")


def test_a_folder_gives_each_problem_once_in_name_order(write, tmp_path):
    for name in ("b.toml", "a.TOML"):
        write(name, BASE)
    for name in (".hidden.toml", "a.expected.json", "a.answer.json", "queues.csv", "notes.md", "sub.toml/c.toml"):
        write(name, "not a problem")
    write("suite.json", '{"tags": ["listed"], "problems": ["b.toml"]}')
    problems = [entry.problem for entry in load_entries(tmp_path)]
    assert [(problem.name, problem.tags) for problem in problems] == [("a", ("own",)), ("b", ("own", "listed"))]


def test_nothing_to_run_is_an_error(write, refusal, tmp_path):
    assert "the folder has no problem files" in refusal(load_entries, tmp_path)
    assert "the suite is empty" in refusal(load_entries, write("s.toml", "problems = []"))
