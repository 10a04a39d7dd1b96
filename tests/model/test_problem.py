import math
import pickle

import numpy as np
import pandas as pd
import pytest

import mmqbench as mmq
from tests.networks import TWO_QUEUES_VALUE, built_in, two_queues

QUEUES = [
    {"name": "X1", "exit_rate": 1, "holding_cost": 2.5, "initial": 50},
    {"name": "X2", "exit_rate": 1, "holding_cost": 1},
]
ROUTE = {"from": "X1", "to": "X2", "max_rate": 1, "cost": 1}
MATRICES = {"R_E": -np.eye(2), "R_D": [[-1], [1]], "H": [[1, 0]], "E": np.eye(2), "Gamma": np.eye(2)}
COSTS = {"q": [2.5, 1], "v": [1], "u_max": 1, "x0": [50, 0], "horizon": 10}


def test_records_frames_columns_and_matrices_give_one_problem():
    columns = {"name": ["X1", "X2"], "exit_rate": 1, "holding_cost": np.array([2.5, 1]), "initial": [50, 0]}
    problems = [
        mmq.Problem(QUEUES, [ROUTE], horizon=10),
        mmq.Problem(columns, [ROUTE], horizon=10.0),
        mmq.Problem(pd.DataFrame(columns), pd.DataFrame([ROUTE]), horizon=10),
        mmq.Problem(pd.DataFrame(QUEUES).convert_dtypes(), [ROUTE], horizon=10),
        mmq.Problem.from_matrices(**MATRICES, **COSTS),
    ]
    assert len(set(problems)) == 1
    assert mmq.solve(problems[-1]).value == pytest.approx(TWO_QUEUES_VALUE, rel=1e-13)


def test_empty_cells_of_a_frame_are_refused_rather_than_guessed():
    with pytest.raises(mmq.InputError, match="queue 2, initial: must be a number, not NaN"):
        mmq.Problem(pd.DataFrame(QUEUES), [ROUTE], horizon=10)


def test_unnamed_queues_go_by_position():
    problem = mmq.Problem(
        {"exit_rate": np.ones(3)}, {"from": np.array([0, 1]), "to": np.array([2, 2]), "max_rate": 1}, horizon=1
    )
    assert problem.queue_names.tolist() == ["0", "1", "2"]
    assert problem.target.tolist() == [2, 2]


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"H": [[0, 1]]}, "R_D and H contradict each other: route 1 leaves queue 1 in R_D but queue 2 in H"),
        ({"E": [[0, 1], [1, 0]]}, "R_E and E contradict each other"),
        ({"R_D": [[-1], [2]]}, "R_D: column 1 must have a single -1 and a single"),
        ({"Gamma": [[1, 1], [0, 1]]}, "Gamma: must be diagonal"),
        ({"H": [[1, 0, 0]]}, "H: has shape"),
        ({"R_E": [[math.nan, 0], [0, -1]]}, "R_E: must be a two-dimensional matrix of finite"),
    ],
)
def test_contradictory_matrices_are_refused(change, message):
    with pytest.raises(mmq.InputError, match=message):
        mmq.Problem.from_matrices(**(MATRICES | change), **COSTS)


@pytest.mark.parametrize(
    ("queue", "route", "message"),
    [
        ({"exit_rate": -1}, {}, "queue 1, exit_rate: must not be negative"),
        ({"exit_rate": math.inf}, {}, "must be finite"),
        ({"exit_rate": True}, {}, "must be a number"),
        ({"exit_rte": 1}, {}, "did you mean 'exit_rate'"),
        ({"name": "X2"}, {}, "duplicate name 'X2'"),
        ({"servers": 1.5}, {}, "servers: must be a whole number"),
        ({"capacity": 3}, {}, "exceed the queue's capacity"),
        ({"exit_rate": [[1, 2]]}, {}, "must start at time 0"),
        ({"exit_rate": [[0, 2], [0, 1]]}, {}, "must be finite and rise"),
        ({}, {"to": "X3"}, "route 1, to: there is no queue 'X3'"),
        ({}, {"to": "X1"}, "two different queues"),
        ({}, {"min_rate": [[0, 0], [2, 3]]}, "must not exceed max_rate"),
        ({}, {"rate": 1}, "not both"),
        ({}, {"max_rate": None}, "max_rate: is required"),
        ({}, {"max_rate_per_unit": {"X1": -1}}, "needs a finite number"),
    ],
)
def test_mistakes_name_their_place(queue, route, message):
    with pytest.raises(mmq.InputError, match=message):
        mmq.Problem([QUEUES[0] | queue, QUEUES[1]], [ROUTE | route], horizon=10)


def test_schedules_need_a_finite_horizon():
    with pytest.raises(mmq.InputError, match="needs a finite horizon"):
        built_in("open-schedules").replace(horizon="inf")


@pytest.mark.parametrize("name", ["open-schedules", "beds", "bound-grows-with-queue", "open-fixed-cycle-infinite"])
def test_a_problem_survives_copying(name):
    problem = built_in(name)
    assert problem == mmq.Problem(**problem.to_dict()) == problem.replace() == pickle.loads(pickle.dumps(problem))


def test_a_problem_cannot_be_changed():
    problem = two_queues()
    with pytest.raises(AttributeError):
        problem.horizon = 3
    with pytest.raises(ValueError, match="read-only"):
        problem.initial[0] = 1


def test_the_callers_arrays_stay_theirs():
    rates = np.ones(2)
    problem = mmq.Problem({"exit_rate": rates}, horizon=1)
    rates[0] = 5
    assert problem.exit_rate.at(0).tolist() == [1, 1]


def test_the_fingerprint_follows_content_alone():
    problem = two_queues()
    assert problem.replace(name="other", description="", tags=[]).fingerprint == problem.fingerprint
    changes = [
        {"horizon": 9},
        {"route_cost": 2},
        {"servers": 3},
        {"min_rate": 0.1},
        {"exit_rate": [[[0, 1], [2, 3]], 1]},
    ]
    assert len({problem.fingerprint, *(problem.replace(**change).fingerprint for change in changes)}) == 6
