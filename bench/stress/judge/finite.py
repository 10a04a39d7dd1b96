"""Finite horizons, by matrix exponentials in hundreds of bits.

Between switches z = (y, the cost of arrivals, 1) obeys dz/dτ = M z, where τ is the time to go. Each σ and its slope are
sampled at times that grow geometrically from the last switch. A change of sign is found by bisection, and so is a peak
between two samples that might hide one.
"""

import math
from collections.abc import Sequence
from itertools import pairwise
from typing import NamedTuple

from flint import arb, arb_mat, ctx

from bench.stress.judge.network import Control, Network, rate_at

SAMPLES_PER_OCTAVE = 8
MOST_SWITCHES = 500


class Undecidable(Exception):
    """The judge found no answer. Such a problem counts as not judged."""


class Answer(NamedTuple):
    value: arb
    y: list[arb]


class Spell(NamedTuple):
    """A time in which neither a rate nor the policy changes, with z at its end."""

    start: arb
    end: arb
    on: list[bool]
    flow: "_Flow"
    z: arb_mat


def _bits_between(numbers: list[float]) -> int:
    positive = [number for number in numbers if number > 0] or [1.0]
    return math.ceil(math.log2(max(positive)) - math.log2(min(positive)))


class _Flow:
    """The equation under one choice of bounds, with its propagators over times that are powers of two."""

    def __init__(self, network: Network, on: Sequence[bool], time: float) -> None:
        n = len(network.queues)
        matrix = arb_mat(n + 2, n + 2)
        matrix[n, n] = -network.discount
        for i, queue in enumerate(network.queues):
            matrix[i, i] = -arb(rate_at(queue.exit_rate, time)) - network.discount
            matrix[i, n + 1] = queue.holding_cost
            matrix[n, i] = rate_at(queue.arrival_rate, time)
        for route, is_on in zip(network.routes, on, strict=True):
            rate = arb(route.rate(is_on, time))
            matrix[route.source, route.source] -= rate
            matrix[route.source, route.target] += rate
            matrix[route.source, n + 1] += rate * route.cost
        self.matrix = matrix.mid()
        fastest = max(-float(matrix[i, i]) for i in range(n))
        # In a time of 2^level no unit makes more than about one move.
        self.level = -math.ceil(math.log2(max(fastest, 1 / network.horizon)))
        self._propagators: dict[int, arb_mat] = {}

    def over(self, level: int) -> arb_mat:
        """Return exp(M · 2^level). Of every 64 levels the lowest is a series, and the others are squares."""
        if level not in self._propagators:
            is_series = level <= self.level - 8 and (self.level - 8 - level) % 64 == 0
            if is_series:
                self._propagators[level] = self._series(arb(2) ** level)
            else:
                half = self.over(level - 1)
                self._propagators[level] = (half * half).mid()
        return self._propagators[level]

    def _series(self, time: arb) -> arb_mat:
        size, scaled = self.matrix.nrows(), self.matrix * time
        term = total = arb_mat(size, size, 1)
        for order in range(1, size + ctx.prec // 10):
            term = term * scaled / order
            total = total + term
        return total.mid()

    def after(self, z: arb_mat, time: arb) -> arb_mat:
        """Return z after any time, by its binary digits and a series for what they leave."""
        unit = self.level - 8
        whole = (time / arb(2) ** unit).mid().floor()
        for digit, bit in enumerate(reversed(bin(int(whole.unique_fmpz()))[2:])):
            propagator = self.over(unit + digit)
            if bit == "1":
                z = propagator * z
        return (self._series((time - whole * arb(2) ** unit).mid()) * z).mid()


class Judge:
    """Solves one problem. It sets the precision of flint, and leaves it so for the numbers that it returns."""

    def __init__(self, network: Network) -> None:
        self.network, edges = network, network.edges()
        rates = [rate_at(queue.exit_rate, time) for queue in network.queues for time in edges]
        rates += [route.rate(True, time) for route in network.routes for time in edges]
        costs = [cost for queue in network.queues for cost in (queue.holding_cost, queue.terminal_cost)]
        costs += [route.cost for route in network.routes]
        stiffness = _bits_between([1 / network.horizon, max(1 / network.horizon, network.discount, *rates)])
        # A switch can follow another as much more quickly than a unit moves as the costs and rates are apart.
        self._head_start = 20 + _bits_between(costs) + _bits_between([1.0, *rates])
        # A wrong rate where |σ| is below this share of its terms costs less than 2^−100 of y over the horizon.
        self._tie_bits = 100 + stiffness
        ctx.prec = self._tie_bits + stiffness + 100

    def _at_horizon(self) -> arb_mat:
        entries = [*(queue.terminal_cost for queue in self.network.queues), 0, 1]
        return arb_mat(len(entries), 1, entries)

    def _answer(self, z: arb_mat) -> Answer:
        *y, arrivals, _ = z.entries()
        return Answer(
            sum((cost * queue.initial for cost, queue in zip(y, self.network.queues, strict=True)), arrivals), y
        )

    def price(self, control: Control, changes: Sequence[float]) -> Answer:
        """Return the cost of a control that changes only at these times."""
        z = self._at_horizon()
        for start, end in reversed(list(pairwise(self.network.edges(changes)))):
            z = _Flow(self.network, control(start), start).after(z, arb(end) - start)
        return self._answer(z)

    def price_with(self, spells: list[Spell], route: int, is_on: bool, first: float, last: float) -> Answer:
        """Return the cost of the optimal policy, if one route is held at one bound from `first` to `last`."""
        z, edges = self._at_horizon(), self.network.edges()
        for spell in spells:
            period = max(edge for edge in edges if edge <= spell.start)
            inner = [arb(time) for time in (last, first) if spell.start < time < spell.end]
            for end, start in pairwise([spell.end, *inner, spell.start]):
                flow = spell.flow
                if first <= start and end <= last and spell.on[route] != is_on:
                    flow = _Flow(self.network, [*spell.on[:route], is_on, *spell.on[route + 1 :]], period)
                z = flow.after(z, (end - start).mid())
        return self._answer(z)

    def optimum(self) -> tuple[Answer, list[Spell]]:
        """Return the optimal cost and the policy's spells, which go backward from the horizon."""
        z, spells = self._at_horizon(), []
        on = [False] * len(self.network.routes)
        for start, period_end in reversed(list(pairwise(self.network.edges()))):
            end = arb(period_end)
            while end > start:
                for k in self._wrong_routes(z, on):
                    on[k] = not on[k]
                flow = _Flow(self.network, on, start)
                length, following = self._until_switch(flow, z, on, (end - start).mid())
                earlier = arb(start) if length is None else _exact_difference(end, length)
                spells.append(Spell(earlier, end, on.copy(), flow, z))
                end, z = earlier, following
                if len(spells) > MOST_SWITCHES:
                    raise Undecidable("too many switches")
        return self._answer(z), spells

    def _regret_matrix(self, on: list[bool]) -> arb_mat:
        """Row k gives, from z, by how much σ_k has the wrong sign beyond a tie."""
        n, tie = len(self.network.queues), arb(2) ** -self._tie_bits
        matrix = arb_mat(len(on), n + 2)
        for k, route in enumerate(self.network.routes):
            sign = 1 if on[k] else -1
            matrix[k, route.target] = sign - tie
            matrix[k, route.source] = -sign - tie
            matrix[k, n + 1] = (sign - tie) * route.cost - arb(2) ** -2000
        return matrix.mid()

    def _wrong_routes(self, z: arb_mat, on: list[bool]) -> list[int]:
        return [k for k, regret in enumerate((self._regret_matrix(on) * z).mid().entries()) if regret > 0]

    def _until_switch(self, flow: _Flow, z: arb_mat, on: list[bool], left: arb) -> tuple[arb | None, arb_mat]:
        """Return the time until a route's σ has the wrong sign, or None if that is not within `left`, and z then."""
        regrets = self._regret_matrix(on)
        slopes = (regrets * flow.matrix).mid()
        level, elapsed, now, steps = flow.level - self._head_start, arb(0), z, 0
        rising = (slopes * now).entries()
        while on and elapsed < left:
            width, later = arb(2) ** level, (flow.over(level) * now).mid()
            rising_later = (slopes * later).entries()
            found = []
            for k, regret in enumerate((regrets * later).entries()):
                has_peak = rising[k] > 0 and rising_later[k] < 0 and regret - 2 * width * rising_later[k] > 0
                if regret > 0 or has_peak:
                    found.append(self._first_wrong(flow, regrets, slopes, k, now, later, level, elapsed))
            found = [entry for entry in found if entry and entry[0] < left]
            if found:
                return min(found, key=lambda entry: entry[0])
            elapsed, now, rising, steps = (elapsed + width).mid(), later, rising_later, steps + 1
            # Long before a unit moves, σ is a polynomial of low degree, and needs few samples.
            if level < flow.level - 10 or steps % SAMPLES_PER_OCTAVE == 0:
                level += 1
        return None, flow.after(z, left)

    def _first_wrong(
        self, flow: _Flow, regrets: arb_mat, slopes: arb_mat, k: int, z: arb_mat, later: arb_mat, level: int, time: arb
    ) -> tuple[arb, arb_mat] | None:
        """Bisect a step towards route k's first wrong sign or, while none is in sight, towards its peak."""
        is_wrong = (regrets * later)[k, 0] > 0
        # A y that has decayed far below its target's is overtaken that much sooner.
        spread = _bits_between([float(entry) for entry in z.entries()[:-2]])
        for _ in range(self._tie_bits // 2 + 30 + spread):
            level -= 1
            middle = (flow.over(level) * z).mid()
            if (regrets * middle)[k, 0] > 0:
                later, is_wrong = middle, True
            elif is_wrong or (slopes * middle)[k, 0] > 0:
                z, time = middle, (time + arb(2) ** level).mid()
        return ((time + arb(2) ** level).mid(), later) if is_wrong else None


def y_at(spells: list[Spell], time: float) -> list[arb]:
    """Return the optimal y at any time."""
    spell = next(spell for spell in spells if spell.start <= time)
    return spell.flow.after(spell.z, (spell.end - time).mid()).entries()[:-2]


def _exact_difference(time: arb, length: arb) -> arb:
    """Subtract without rounding, since a spell can be very short beside the time at which it lies."""
    with ctx.workprec(10_000):
        return (time - length).mid()
