"""The content of a problem file, with its defaults filled in."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from typing import Any

Content = dict[str, Any]
# A rate is a number, or a schedule of [start time, value] pairs.
Rate = float | list[list[float]]
# A control says of each route, at a given time, whether it is at its upper bound.
Control = Callable[[float], Sequence[bool]]


def rate_at(rate: Rate, time: float) -> float:
    """Return the value that holds from this time on."""
    if not isinstance(rate, list):
        return float(rate)
    return float([value for start, value in rate if start <= time][-1])


@dataclass(frozen=True)
class Queue:
    name: str
    exit_rate: Rate = 0.0
    arrival_rate: Rate = 0.0
    holding_cost: float = 0.0
    terminal_cost: float = 0.0
    initial: float = 0.0
    servers: float = math.inf
    capacity: float = math.inf
    loss_cost: float = 0.0


@dataclass(frozen=True)
class Route:
    source: int
    target: int
    min_rate: Rate
    max_rate: Rate
    cost: float
    slopes: dict[int, float] = field(default_factory=dict)
    """How much each unit in a queue adds to the upper bound."""

    def rate(self, is_on: bool, time: float) -> float:
        return rate_at(self.max_rate if is_on else self.min_rate, time)

    def has_choice(self, time: float) -> bool:
        return self.rate(True, time) > self.rate(False, time)


class Network:
    def __init__(self, content: Content) -> None:
        self.horizon = float(content["horizon"])
        self.discount = float(content.get("discount_rate", 0))
        self.queues = [Queue(**queue) for queue in content["queues"]]
        position = {queue.name: i for i, queue in enumerate(self.queues)}
        self.routes = [
            Route(
                source=position[route["from"]],
                target=position[route["to"]],
                min_rate=route.get("rate", route.get("min_rate", 0.0)),
                max_rate=route.get("rate", route.get("max_rate")),
                cost=route.get("cost", 0.0),
                slopes={position[name]: slope for name, slope in route.get("max_rate_per_unit", {}).items()},
            )
            for route in content.get("routes", [])
        ]

    @property
    def is_limited(self) -> bool:
        has_slopes = any(route.slopes for route in self.routes)
        return has_slopes or any(min(queue.servers, queue.capacity) < math.inf for queue in self.queues)

    @property
    def criterion(self) -> str:
        if self.horizon < math.inf:
            return "finite"
        if self.discount:
            return "discounted"
        return "long-run" if any(queue.arrival_rate for queue in self.queues) else "total"

    def edges(self, more: Sequence[float] = ()) -> list[float]:
        """List 0, the horizon, and between them these times and those at which a schedule changes."""
        rates = [rate for queue in self.queues for rate in (queue.exit_rate, queue.arrival_rate)]
        rates += [rate for route in self.routes for rate in (route.min_rate, route.max_rate)]
        changes = [start for rate in rates if isinstance(rate, list) for start, _ in rate]
        return sorted({0.0, self.horizon, *(time for time in [*changes, *more] if 0 < time < self.horizon)})
