"""Other ways to write the same problem, which a right program may use inside."""

from collections.abc import Callable
from typing import NamedTuple

from mmqbench.harness.selftest.mutants.misreadings import Content, with_numbers
from mmqbench.model.problem import Problem

_PER_TIME = ("exit_rate", "arrival_rate", "min_rate", "max_rate", "max_rate_per_unit", "holding_cost", "discount_rate")
_COSTS = ("holding_cost", "terminal_cost", "loss_cost", "cost")
# Scaling by a power of two rounds nothing, so ties stay ties.
UNIT = 64


class Restatement(NamedTuple):
    """A change to the content of a problem file, with the factors that it puts on times and on costs."""

    edit: Callable[[Content], None]
    time_unit: float = 1
    cost_unit: float = 1

    def __call__(self, problem: Problem) -> Problem:
        content = problem.to_dict()
        self.edit(content)
        return Problem(**content)


def _scale(rows: list[Content], keys: tuple[str, ...], factor: float) -> None:
    for row in rows:
        row.update({key: with_numbers(lambda number: factor * number, row[key]) for key in keys if key in row})


def _in_shorter_time_units(content: Content) -> None:
    rows = [*content["queues"], *content["routes"]]
    _scale([content, *rows], _PER_TIME, 1 / UNIT)
    _scale([content], ("horizon",), UNIT)
    for row in rows:
        for key in [key for key, entry in row.items() if isinstance(entry, list)]:
            row[key] = [[UNIT * time, rate] for time, rate in row[key]]


def _with_first_route_split(content: Content) -> None:
    halves = content["routes"][:1]
    _scale(halves, ("min_rate", "max_rate", "max_rate_per_unit"), 0.5)
    content["routes"] += halves


RESTATEMENTS = {
    "queues in reverse order": Restatement(lambda content: content["queues"].reverse()),
    "routes in reverse order": Restatement(lambda content: content["routes"].reverse()),
    "an unused queue added": Restatement(lambda content: content["queues"].insert(0, {"name": "unused"})),
    "a route split in two": Restatement(_with_first_route_split),
    "another unit of time": Restatement(_in_shorter_time_units, time_unit=UNIT),
    "another unit of cost": Restatement(
        lambda content: _scale([*content["queues"], *content["routes"]], _COSTS, UNIT), cost_unit=UNIT
    ),
}
