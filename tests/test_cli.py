import json
import os
import pty
import signal
import subprocess
import sys
import time
from contextlib import suppress

import psutil
import pytest

import mmqbench as mmq
from tests.commands import COMMAND, mmqbench, results, small_suite, start, wait_until
from tests.networks import TWO_QUEUES_VALUE, two_queues


@pytest.fixture
def problem(tmp_path):
    mmq.save(two_queues(), tmp_path / "two.toml")
    return tmp_path / "two.toml"


def test_the_main_job(tmp_path):
    done = mmqbench("run", cwd=tmp_path)
    out = tmp_path / "results/latest"
    assert {"results.json", "report.html", "report.md", "checks.csv"} <= {path.name for path in out.iterdir()}
    assert "\x1b" not in done.stdout + done.stderr
    assert "Checking" not in done.stderr
    problems = results(out)["problems"]
    assert len(problems) == 9
    for found in problems:
        checks, outcomes = {c["name"]: c for c in found["checks"]}, {o["method"]: o for o in found["outcomes"]}
        assert found["name"] in done.stdout
        assert {check["verdict"] for check in checks.values()} == {"pass"}
        assert not any(outcome["stand_in"] for outcome in outcomes.values())
        assert checks["value"]["error"] < 1e-6
        assert checks["switching"]["error"] * 10 < 1e-4
        assert outcomes["ssa"]["value_error"] < 5e-4 * outcomes["ssa"]["value"]


def test_progress_shows_on_a_terminal_below_what_a_solver_prints(tmp_path):
    (tmp_path / "mine.py").write_text("def solve(problem): print('[red]chatter')")
    reader, terminal = pty.openpty()
    command, shown = [*COMMAND, "run", str(small_suite(tmp_path / "suite")), "--solver=mine.py:solve"], b""
    with subprocess.Popen(
        command, cwd=tmp_path, stdout=subprocess.DEVNULL, stderr=terminal, env=os.environ | {"TERM": "xterm"}
    ):
        os.close(terminal)
        with suppress(OSError):
            while block := os.read(reader, 4096):
                shown += block
    os.close(reader)
    assert b"Checking" in shown
    assert b"left" in shown
    # The bar is erased first, or the next one would be drawn over the line.
    assert b"\x1b[2K[red]chatter" in shown


def test_the_self_test_says_that_it_needs_the_compiler():
    assert "NUMBA_DISABLE_JIT is set" in mmqbench("selftest", status=2, env={"NUMBA_DISABLE_JIT": "1"}).stderr


def test_help_loads_nothing_heavy():
    done = subprocess.run(
        [sys.executable, "-X", "importtime", "-m", "mmqbench", "run", "--help"], capture_output=True, text=True
    )
    loaded = {line.rpartition("|")[2].strip() for line in done.stderr.splitlines()}
    assert "--resume" in done.stdout
    assert "typer" in loaded
    assert not loaded & {"numba", "pandas", "numpy", "matplotlib"}


@pytest.mark.parametrize(
    ("method", "keys"),
    [
        ("analytic", {"costate", "routes"}),
        ("value-iteration", {"costate", "routes", "states", "state_updates"}),
        ("ssa", {"events", "cost_sd"}),
        ("master-equation", {"lost_probability", "cost_sd"}),
    ],
)
def test_solve_prints_strict_json(problem, method, keys):
    answer = json.loads(mmqbench("solve", problem, "--method", method, "--json").stdout, parse_constant=pytest.fail)
    assert keys | {"value", "value_error", "seconds"} <= set(answer)
    assert abs(answer["value"] - TWO_QUEUES_VALUE) <= 4 * answer["value_error"]


def test_solve_in_words_with_a_plot_and_another_policy(problem, tmp_path):
    shown = mmqbench("solve", problem, "--plot", tmp_path / "plot.svg").stdout
    assert "route X1 → X2 at rate 1 until t = 8.9014, then off" in shown
    assert "<svg" in (tmp_path / "plot.svg").read_text(encoding="utf-8")
    (tmp_path / "never.json").write_text('{"routes": [{"initial_rate": 0, "switch_times": []}]}')
    answer = json.loads(
        mmqbench("solve", problem, "--json", "--horizon", 40, "--points", 3, "--policy", tmp_path / "never.json").stdout
    )
    assert (answer["value"], answer["times"], answer["mean"]["X2"]) == (pytest.approx(125), [0, 20, 40], [0, 0, 0])


@pytest.mark.parametrize(
    ("old", "new", "words"),
    [
        ("exit_rate = 1.0", "exit_rate = -1.0", "exit_rate: must not be negative"),
        ("holding_cost = 2.5", "holding_cost = nan", "holding_cost: must be a number, not NaN"),
        ('to = "X2"', 'to = "X3"', "there is no queue 'X3'"),
        ('name = "X2"', 'name = "X1"', "duplicate name 'X1'"),
        ("holding_cost", "holding_cots", "did you mean 'holding_cost'"),
    ],
)
def test_a_bad_file_exits_2_with_the_place_and_cause(problem, tmp_path, old, new, words):
    problem.write_text(problem.read_text(encoding="utf-8").replace(old, new), encoding="utf-8")
    done = mmqbench("run", problem, cwd=tmp_path, status=2)
    assert f"{problem}, line " in done.stderr
    assert words in done.stderr
    assert not done.stdout
    assert not (tmp_path / "results").exists()


@pytest.mark.parametrize(
    ("arguments", "words"),
    [
        (("solve", "two.toml", "--method", "saa"), "did you mean 'ssa'"),
        (("solve", "two.toml", "--horizon", "nan"), "--horizon: must be a positive number"),
        (("solve", "two.toml", "--horizon", "inf", "--points", "3"), "finite horizon"),
        (("solve", "two.toml", "--method", "ssa", "--runs", "1000000000000"), "MMQBENCH_MAX_EVENTS"),
        (("run", "--accuracy", "best"), "accuracy"),
        (("run", "--solver", "nowhere:solve"), "No module named 'nowhere'"),
        (("run", "--answer", "two.toml"), "one file answers one problem"),
        (("run", "--out", "two.toml"), "needs a folder"),
        (("report", "nowhere"), "no such folder"),
        (("new", "two.toml"), "exists already"),
    ],
)
def test_bad_usage_exits_2(problem, arguments, words):
    assert words in mmqbench(*arguments, cwd=problem.parent, status=2).stderr


@pytest.mark.parametrize("option", ["--answer", "--samples"])
def test_a_second_file_does_not_replace_the_first(tmp_path, option):
    assert "can be given once" in mmqbench("run", option, "a", option, "b", cwd=tmp_path, status=2).stderr


def test_the_template_is_a_problem_and_suites_are_listed(tmp_path):
    mmqbench("new", "mine.toml", cwd=tmp_path)
    assert any(mmq.solve(mmq.load(tmp_path / "mine.toml")).policy.switch_times)
    assert "limits" in mmqbench("suites").stdout
    assert "hard-stiff" in mmqbench("suites", "hard").stdout


@pytest.mark.parametrize(("method", "units"), [("ssa", 1e10), ("value-iteration", 2000), ("master-equation", 1650)])
def test_ctrl_c_ends_a_kernel_that_would_run_for_minutes(tmp_path, method, units):
    mmq.solve(two_queues(), method, runs=2)
    mmq.save(two_queues(initial=[units, 0]), tmp_path / "long.toml")
    process = start("solve", "long.toml", "--method", method, "--runs", 2, cwd=tmp_path)
    wait_until(lambda: psutil.Process(process.pid).cpu_times().user > 3, process)
    time.sleep(0.1)
    process.send_signal(signal.SIGINT)
    try:
        output, errors = process.communicate(timeout=60)
    finally:
        process.kill()
    assert (process.returncode, output, "Traceback" in errors) == (130, "", False)
