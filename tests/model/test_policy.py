import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import mmqbench as mmq
from mmqbench.model.schedule import Schedule
from tests.networks import built_in, two_queues

changes = st.dictionaries(st.tuples(st.integers(1, 6), st.integers(0, 2)), st.integers(0, 3))


def schedule_of(table):
    times, items = np.array(list(table), int).reshape(-1, 2).T
    return Schedule.from_changes(np.zeros(3), times.astype(float), items, np.array(list(table.values()), float))


def plainly(table, time):
    return [next((table[t, item] for t in range(time, 0, -1) if (t, item) in table), 0) for item in range(3)]


@given(changes, changes)
def test_schedules_agree_with_a_plain_lookup(first, second):
    a, b = schedule_of(first), schedule_of(second)
    total, joined = Schedule.combine(np.add, a, b), Schedule.concatenate([a, b])
    for time, piece in enumerate(a.pieces(np.arange(8.0))):
        expected = plainly(first, time)
        assert a.at(time).tolist() == piece.tolist() == a.lookup(np.arange(3), np.full(3, time)).tolist() == expected
        assert total.at(time).tolist() == np.add(expected, plainly(second, time)).tolist()
        assert joined.at(time).tolist() == expected + plainly(second, time)
        assert a.between(2, 99).at(time).tolist() == plainly(first, time + 2)


def test_a_bang_bang_policy_follows_scheduled_bounds():
    policy = mmq.Policy.bang_bang(built_in("open-schedules"), [True], [[7]])
    assert [policy.rates.at(time)[0] for time in (0, 3, 6.5, 7)] == [1, 0.1, 2, 0]
    assert policy.switch_times == [[7]]
    assert mmq.Policy(policy.problem, policy.rates).switch_times == [[7]]


def test_a_policy_reads_as_words():
    assert str(mmq.solve(two_queues()).policy) == "route X1 → X2 at rate 1 until t = 8.9014, then off"
    assert "until t = 999998.9" in str(mmq.solve(two_queues(horizon=1e6)).policy)


@pytest.mark.parametrize(
    ("given_times", "kept", "initially_on"),
    [([1], [], 1), ([4.2, 4.8], [], 0), ([4.5], [4.5], 0), ([9.5], [], 0), ([3], [3], 0)],
)
def test_switches_count_only_if_they_move_a_rate(given_times, kept, initially_on):
    problem = two_queues(max_rate=[[[0, 0], [2, 1], [4, 0], [5, 1], [9, 0]]])
    policy = mmq.Policy.bang_bang(problem, [False], [given_times])
    assert (policy.switch_times, policy.levels.initial[0]) == ([kept], initially_on)


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda problem: mmq.Policy(problem, [2]), "outside the route's bounds"),
        (lambda problem: mmq.Policy(problem, [1, 1]), "has 2 routes"),
        (lambda problem: mmq.Policy.bang_bang(problem, [True], [[3, 2]]), "must ascend"),
        (lambda problem: mmq.Policy.bang_bang(problem, [True], [[11]]), "must ascend inside"),
        (lambda problem: mmq.Policy.bang_bang(problem.replace(horizon="inf"), [True], [[1]]), "finite horizon"),
    ],
)
def test_a_policy_must_fit_its_problem(make, message):
    with pytest.raises(mmq.InputError, match=message):
        make(two_queues())
