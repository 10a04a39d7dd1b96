"""Seeded random problems, in families that each have their own scales."""

import math
import random
from typing import Any, NamedTuple

from bench.stress.judge.network import Content, Rate

CRITERIA = ("finite", "discounted", "total", "long-run")
# Above 30 queues, a stiff network is integrated in another way.
BYSTANDERS = 32


class Family(NamedTuple):
    """A kind of problem. Rates, costs and horizons are drawn between two powers of ten."""

    name: str
    description: str
    share: int
    """How many of every hundred problems are of this family."""
    numbers: tuple[float, float]
    horizons: tuple[float, float]
    must_answer: bool = True
    """Whether `solve` has to be right to 1e-8. If not, it may refuse or state a wider bound."""
    on_lattice: bool = False
    """Whether value iteration, the master equation and the simulation are tested too."""
    is_limited: bool = False
    is_padded: bool = False
    queues: tuple[int, int] = (1, 5)


FAMILIES = (
    Family("ordinary", "0.01 to 100; horizons from 0.1 to 1e5", 22, (-2, 2), (-1, 5)),
    Family("wide", "1e-9 to 1e9; horizons from 1e-9 to 1e12", 56, (-9, 9), (-9, 12)),
    Family("larger", "the same, with 6 to 10 queues", 4, (-9, 9), (-9, 12), queues=(6, 10)),
    Family("padded", f"the same, beside {BYSTANDERS} unconnected queues", 6, (-9, 9), (-9, 12), is_padded=True),
    Family("extreme", "1e-50 to 1e50, and horizons too", 6, (-50, 50), (-50, 50), must_answer=False),
    Family("tiny", "1e-323 to 1e50; horizons from 1e-50 to 1e50", 2, (-323, 50), (-50, 50), must_answer=False),
    Family("mild", "0.3 to 3, by all four methods", 2, (-0.5, 0.5), (-0.5, 0.7), on_lattice=True, queues=(1, 3)),
    Family(
        "limited",
        "the same with limits, by three methods",
        2,
        (-0.5, 0.5),
        (-0.5, 0.7),
        on_lattice=True,
        is_limited=True,
        queues=(1, 3),
    ),
)
_BY_TURN = [family for family in FAMILIES for _ in range(family.share)]


def family_of(number: int) -> Family:
    """Return the family of the problem with this number. The stride mixes the families in any short run."""
    return _BY_TURN[37 * number % len(_BY_TURN)]


def generate(seed: int, number: int) -> Content:
    """Return the content of a problem file."""
    return _Drawing(random.Random(f"{seed}/{number}"), family_of(number)).problem()


class _Drawing:
    def __init__(self, source: random.Random, family: Family) -> None:
        self._random, self._family = source, family
        self._criterion = source.choice(CRITERIA)
        self._horizon = 10 ** source.uniform(*family.horizons)
        self._has_schedules = self._criterion == "finite" and self._chance(0.3)
        # Numbers that are round, or come up more than once, make exact ties.
        self._is_round = self._chance(0.2)
        self._repeats = source.choice([0, 0, 0.5])
        self._drawn: list[float] = []
        self._forcing = source.choice([0, 0.3, 0.6])
        self._zeros = source.choice([0.1, 0.3, 0.6])

    def _chance(self, probability: float) -> bool:
        return self._random.random() < probability

    def _number(self) -> float:
        if self._drawn and self._chance(self._repeats):
            return self._random.choice(self._drawn)
        number = 10 ** self._random.uniform(*self._family.numbers)
        if self._is_round:
            number = float(f"{number:.0e}")
        self._drawn.append(number)
        return number

    def _number_or_zero(self) -> float:
        return 0.0 if self._chance(self._zeros) else self._number()

    def _rate(self, may_be_zero: bool = True) -> Rate:
        first = self._number_or_zero() if may_be_zero else self._number()
        if not (self._has_schedules and self._chance(0.4)):
            return first
        shares = [self._random.choice([0.5, self._random.random(), 10 ** -self._random.uniform(0, 6)]) for _ in "ab"]
        times = sorted({self._horizon * share for share in shares[: self._random.randint(1, 2)]})
        return [[0.0, first], *([time, self._number_or_zero()] for time in times)]

    def problem(self) -> Content:
        content: Content = {"horizon": self._horizon if self._criterion == "finite" else "inf"}
        if self._criterion == "discounted" or (self._criterion == "finite" and self._chance(0.25)):
            content["discount_rate"] = max(self._number(), 1e-50)
        has_arrivals = self._criterion == "long-run" or (self._criterion != "total" and self._chance(0.5))
        has_terminal_costs = self._criterion == "finite" and self._chance(0.5)
        count = self._random.randint(*self._family.queues)
        queues = [self._queue(f"q{i}", has_arrivals, has_terminal_costs) for i in range(count)]
        if count > 1 and self._chance(0.15):
            queues[1] = queues[0] | {"name": "q1"}
        routes = [self._route(queues) for _ in range(self._random.randint(1, 2 * count) if count > 1 else 0)]
        if self._family.is_limited:
            self._add_limits(queues, routes)
        if self._family.is_padded:
            queues += [{"name": f"bystander{i}"} for i in range(BYSTANDERS)]
        return content | {"queues": list(map(_without_zeros, queues)), "routes": routes}

    def _queue(self, name: str, has_arrivals: bool, has_terminal_cost: bool) -> dict[str, Any]:
        # The judge of limited problems needs a network that can empty.
        must_empty = self._family.is_limited and self._criterion != "finite"
        queue = {"name": name, "exit_rate": self._rate(not must_empty), "holding_cost": self._number_or_zero()}
        queue["initial"] = self._random.choice([0, 1, 1, 2, 3])
        if not self._family.on_lattice and self._chance(0.1):
            queue["initial"] = self._number()
        if has_terminal_cost:
            queue["terminal_cost"] = self._number_or_zero()
        if has_arrivals and (name == "q0" or self._chance(0.4)):
            arrivals = self._rate(may_be_zero=False)
            queue["arrival_rate"] = _scaled(arrivals, 0.1) if self._family.on_lattice else arrivals
        return queue

    def _route(self, queues: list[dict[str, Any]]) -> dict[str, Any]:
        source, target = self._random.sample(queues, 2)
        route = {"from": source["name"], "to": target["name"]}
        high = self._rate(may_be_zero=self._chance(0.2))
        if not self._chance(self._forcing):
            route["max_rate"] = high
        elif self._chance(0.5):
            route["rate"] = high
        else:
            decades = min(self._family.numbers[1] - self._family.numbers[0], 18)
            route |= {"min_rate": _scaled(high, 10 ** -self._random.uniform(0, decades / 2)), "max_rate": high}
        if self._chance(0.1):
            cost = _long_run_cost(source) - _long_run_cost(target)  # a tie in the limit, or a near one
        else:
            cost = self._number() if self._chance(0.5) else 0.0
        if 10 ** self._family.numbers[0] <= cost <= 10 ** self._family.numbers[1]:
            route["cost"] = cost
        return route

    def _add_limits(self, queues: list[dict[str, Any]], routes: list[dict[str, Any]]) -> None:
        for queue in queues:
            if self._chance(0.5):
                queue["servers"] = self._random.randint(1, 3)
            if self._chance(0.6) or (queue is queues[0] and "servers" not in queue):
                queue["capacity"] = max(math.ceil(queue["initial"]), self._random.randint(1, 4))
                queue["loss_cost"] = self._number_or_zero()
        for route in routes:
            if "max_rate" in route and self._chance(0.2):
                route["max_rate_per_unit"] = {self._random.choice(queues)["name"]: self._number() / 4}


def _scaled(rate: Rate, factor: float) -> Rate:
    if isinstance(rate, list):
        return [[time, value * factor] for time, value in rate]
    return rate * factor


def _long_run_cost(queue: dict[str, Any]) -> float:
    """Return what a unit pays in a queue that has a constant exit rate, if it is never routed."""
    if isinstance(queue["exit_rate"], list) or not queue["exit_rate"]:
        return 0.0
    return queue["holding_cost"] / queue["exit_rate"]


def _without_zeros(queue: dict[str, Any]) -> dict[str, Any]:
    return {key: value for key, value in queue.items() if value != 0}
