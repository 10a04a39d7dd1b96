"""The judge's answer to a problem without limits, in one form for all criteria."""

import math
from collections.abc import Sequence
from itertools import pairwise

from flint import arb, ctx

from bench.stress.judge import finite, stationary
from bench.stress.judge.network import Control, Network

# The judge's own relative error is far below this, and the last digit of a double far above it.
JUDGE_ERROR = 1e-22
# The judge does not follow y far below this, which is far below the least double.
JUDGE_FLOOR = arb("1e-400")


def distance(number: float, truth: arb) -> arb:
    """Return how far a number is from the truth, at the least."""
    return (abs(truth - number) - JUDGE_ERROR * truth).mid()


def _as_arb(cost: object) -> arb:
    return arb(math.inf) if cost is None else arb(cost).mid()


class StationaryTruth:
    """The exact answer on an infinite horizon. `is_finite` says whether there is one."""

    def __init__(self, network: Network) -> None:
        ctx.prec = 200
        self._network, y = network, stationary.optimum(network)
        self.is_finite = y is not None
        if y is not None:
            self.y, self.value = list(map(_as_arb, y)), _as_arb(stationary.value(network, y))
            self._sigma = stationary.switching_functions(network, y)

    def price(self, control: Control, changes: Sequence[float]) -> finite.Answer:
        y = stationary.unit_costs(self._network, control(0))
        return finite.Answer(_as_arb(stationary.value(self._network, y)), list(map(_as_arb, y)))

    def value_with(self, route: int, is_on: bool, first: float, last: float) -> arb:
        """Return the cost if one route is held at one bound, and the others are at their best."""
        on = [is_on if k == route else sigma < 0 for k, sigma in enumerate(self._sigma)]
        return self.price(lambda _: on, []).value

    def sign(self, route: int, time: float) -> int:
        return (self._sigma[route] > 0) - (self._sigma[route] < 0)

    def switches(self, route: int) -> list[arb]:
        return []

    def can_be_written(self) -> bool:
        return True


class FiniteTruth:
    """The answer on a finite horizon, to far more digits than a double has."""

    is_finite = True

    def __init__(self, network: Network) -> None:
        self._judge = finite.Judge(network)
        (self.value, self.y), self._spells = self._judge.optimum()
        self.price = self._judge.price

    def value_with(self, route: int, is_on: bool, first: float, last: float) -> arb:
        """Return the cost if one route is held at one bound from `first` to `last`, and all else is optimal."""
        return self._judge.price_with(self._spells, route, is_on, first, last).value

    def y_at(self, time: float) -> list[arb]:
        return finite.y_at(self._spells, time)

    def sign(self, route: int, time: float) -> int:
        y, ends = self.y_at(time), self._judge.network.routes[route]
        sigma = (y[ends.target] - y[ends.source] + ends.cost).mid()
        return (sigma > 0) - (sigma < 0)

    def switches(self, route: int) -> list[arb]:
        return [later.start for later, earlier in pairwise(self._spells) if later.on[route] != earlier.on[route]]

    def can_be_written(self) -> bool:
        """Say whether the policy stays optimal to 1e-10 when its switches move to the doubles next to them."""
        network = self._judge.network
        for towards in (0, math.inf):
            starts = [self._moved(spell.start, towards) for spell in self._spells]

            def control(time: float, starts: list[float] = starts) -> list[bool]:
                return next(spell.on for spell, start in zip(self._spells, starts, strict=True) if start <= time)

            cost = self.price(control, [start for start in starts if start < network.horizon])
            for found, best in zip([cost.value, *cost.y], [self.value, *self.y], strict=True):
                if found > best * (1 + 1e-10):
                    return False
        return True

    def _moved(self, time: arb, towards: float) -> float:
        if any(time == edge for edge in self._judge.network.edges()):
            return float(time)
        return math.nextafter(float(time), towards)


Truth = StationaryTruth | FiniteTruth


def truth_of(network: Network) -> Truth:
    return FiniteTruth(network) if network.horizon < math.inf else StationaryTruth(network)
