"""One step of the discrete-time Bellman equation in every state.

    V(x) ← V(x) + h · [ q·x + Σ_events units(x) · min(low · σ, high · σ) ],    σ = V(x′) − V(x) + cost

The minimum over the 2^m joint actions splits by route, because each rate enters its own term alone.
"""

from typing import NamedTuple

import numpy as np
from numba import prange

from mmqbench.methods.compiled import Records, inlined, kernel, parallel_kernel, records, routine
from mmqbench.methods.lanes import Lanes, filled, lane_numbers, load, multiply_add, store, where
from mmqbench.methods.value_iteration.rows import Chain, next_row, offset, open_row, row_length
from mmqbench.model.arrays import Bools, Floats, Ints

WIDTH = 16
# Tables have this many spare entries at each end, where lanes past the end of a row may read.
PAD = 2 * WIDTH
# Below 1, so that a state can always stay put and the iteration cannot oscillate.
DAMPING = 0.95
# A term of the sum in the present row: where its neighbours start, and its rate base + slope · x_0.
MOVE = records("neighbours", "base slope cost")


class Parts(NamedTuple):
    """A range of states cut into parts, one for each thread, with each part's first state and scratch space."""

    bounds: Ints
    totals: Ints
    cursors: Records
    moves: Records
    tails: Floats


@inlined
def _neighbours(cursor: Records, event: Records, row: int, last_row: int) -> np.uint64:
    # An event that no state of the row can take may point anywhere. Its rate is zero, so any values will do.
    return min(np.uint64(row + offset(cursor, event)), np.uint64(last_row))


@inlined
def _list_moves(events: Records, cursor: Records, row: int, last_row: int, moves: Records, first: int) -> int:
    """List, from moves[first] on, those of the events that can happen in this row. Returns where the list ends."""
    count = np.uint64(first)
    for e in range(len(events)):
        event, move = events[e], moves[count]
        source = cursor[event.source]
        move.neighbours, move.cost = _neighbours(cursor, event, row, last_row), event.cost
        move.base, move.slope = event.high * source.base, event.high * source.slope
        count += np.uint64((source.base > 0) | (event.source == 0))
    return int(count)


@inlined
def _holding(cursor: Records, x0: Lanes) -> Lanes:
    first, second = cursor[0], cursor[1]
    rest = second.holding_cost * second.base + cursor[2].holding_from_here
    return multiply_add(first.holding_cost - second.holding_cost, x0, rest)


@inlined
def _drift(
    moves: Records, forced: int, count: int, values: Floats, here: Lanes, along: int, x0: Lanes, drift: Lanes
) -> Lanes:
    """Add the sum over events, as min(low · σ, high · σ) = low · σ + (high − low) · min(σ, 0).

    The forced moves are the first terms, whose costs are counted with the holding cost. The others are the second.
    """
    for k in range(np.uint64(forced)):
        move = moves[k]
        change = load(values, move.neighbours + along, WIDTH) - here
        drift = multiply_add(multiply_add(move.slope, x0, move.base), change, drift)
    for k in range(np.uint64(forced), np.uint64(count)):
        move = moves[k]
        sigma = load(values, move.neighbours + along, WIDTH) - here + move.cost
        drift = multiply_add(multiply_add(move.slope, x0, move.base), where(sigma > 0.0, 0.0, sigma), drift)
    return drift


@inlined
def _limited_drift(
    chain: Chain, cursor: Records, values: Floats, here: Lanes, at: int, x0: Lanes
) -> tuple[Lanes, Lanes]:
    """The sum over events with servers, capacities and bounds that depend on the state; and the largest total rate."""
    drift = outflow = filled(0.0, WIDTH)
    for event in chain.events:
        source, target, high = cursor[event.source], cursor[event.target], filled(event.high, WIDTH)
        for j in range(event.first_slope, event.last_slope):
            queue = cursor[chain.slope_queues[j]]
            high += chain.slopes[j] * (queue.base + queue.slope * x0)
        units = source.base + source.slope * x0
        units = where(units < event.servers, units, event.servers)
        has_room = target.base + target.slope * x0 < target.capacity
        sigma = load(values, _neighbours(cursor, event, at, len(values) - WIDTH), WIDTH) - here + event.cost
        drift += units * where(has_room, sigma, 0.0) * where(sigma < 0.0, high, event.low)
        if event.source == len(cursor) - 1:
            drift += where(has_room, 0.0, high * target.loss_cost)
        outflow += units * high
    return drift, outflow


@inlined
def _longest_step(chain: Chain, outflow: Lanes) -> Lanes:
    return DAMPING / where(outflow > 0.0, outflow, chain.least_rate)


@inlined
def _write(new: Floats, at: int, end: int, updated: Lanes, tail: Floats) -> None:
    """Lanes past the row are overwritten by the next row, but those past the end are another part's."""
    if at + WIDTH <= end:
        store(new, at, updated)
    else:
        store(tail, 0, updated)
        while at < end:
            end -= 1
            new[np.uint64(end)] = tail[np.uint64(end - at)]


@inlined
def _sweep_rows(chain: Chain, old: Floats, new: Floats, parts: Parts, part: int, step: float, limited: bool) -> None:
    cursor, moves, tail = parts.cursors[part, : len(chain.index_table) + 1], parts.moves[part], parts.tails[part]
    open_row(chain, cursor, parts.totals[part])
    row, end = parts.bounds[part] + PAD, parts.bounds[part + 1] + PAD
    while True:
        length = min(row_length(cursor), end - row)
        forced = count = 0
        base = slope = 0.0
        if not limited:
            forced = _list_moves(chain.forced, cursor, row, len(old) - length - WIDTH, moves, 0)
            count = _list_moves(chain.optional, cursor, row, len(old) - length - WIDTH, moves, forced)
            for k in range(count if step == 0 else 0):
                base, slope = base + moves[k].base, slope + moves[k].slope
        along, x0 = 0, cursor[0].total + lane_numbers(WIDTH)
        while along < length:
            here, drift = load(old, row + along, WIDTH), _holding(cursor, x0)
            if limited:
                events, outflow = _limited_drift(chain, cursor, old, here, row + along, x0)
                drift += events
            else:
                drift, outflow = _drift(moves, forced, count, old, here, along, x0, drift), base + slope * x0
            h = filled(step, WIDTH) if step > 0 else _longest_step(chain, outflow)
            _write(new, row + along, end, multiply_add(h, drift, here), tail)
            along += WIDTH
            x0 += WIDTH
        row += length
        if row == end:
            return
        next_row(chain, cursor)


@routine
def _sweep(chain: Chain, old: Floats, new: Floats, parts: Parts, part: int, step: float) -> None:
    """A step of 0 gives each state the longest step that its own rates allow, which has the same fixed point."""
    # Each branch is compiled for its own case, so that plain problems pay nothing for the limits.
    if chain.limited:
        _sweep_rows(chain, old, new, parts, part, step, chain.limited)
    else:
        _sweep_rows(chain, old, new, parts, part, step, chain.limited)


@kernel
def sweep_in_turn(
    chain: Chain, old: Floats, new: Floats, parts: Parts, step: float, first: int, last: int,
    probes: Ints, stride: int, trace: Floats,
) -> None:  # fmt: skip
    """The sweeps numbered first to last, on one thread. Every `stride` sweeps, a row of `trace` gets the probed values."""
    for number in range(first, last):
        for part in range(len(parts.totals)):
            _sweep(chain, old, new, parts, part, step)
        old, new = new, old
        if len(trace) and (number + 1) % stride == 0:
            for j in range(len(probes)):
                trace[number // stride, j] = old[PAD + probes[j]]


@parallel_kernel
def sweep_together(chain: Chain, old: Floats, new: Floats, parts: Parts, step: float) -> None:
    """One sweep, with each part on its own thread."""
    for part in prange(len(parts.totals)):
        _sweep(chain, old, new, parts, np.int64(part), step)


@kernel
def survey(
    chain: Chain, values: Floats, stop: int, cursor: Records, origin: Ints, extremes: Floats, tie: float, on: Bools, flipped: Ints
) -> int:  # fmt: skip
    """Each route's least and greatest σ over the first `stop` states in which it can move a unit.

    If `on` has rows, it is updated to the best action in each state, and the entries that flip are listed and counted.
    """
    open_row(chain, cursor, origin)
    row = flips = 0
    while True:
        length, first = row_length(cursor), cursor[0].total
        for event in chain.events:
            k, source, target = event.route, cursor[event.source], cursor[event.target]
            if k < 0 or (source.base == 0 and event.source > 0):
                continue
            to_neighbour, least, greatest = offset(cursor, event), extremes[0, k], extremes[1, k]
            for along in range(length):
                state, x0 = row + along, first + along
                if source.base + source.slope * x0 > 0 and target.base + target.slope * x0 < target.capacity:
                    sigma = values[PAD + state + to_neighbour] - values[PAD + state] + event.cost
                    least, greatest = min(least, sigma), max(greatest, sigma)
                    if len(on) and abs(sigma) > tie and on[state, k] != (sigma < 0):
                        on[state, k] = sigma < 0
                        flipped[flips] = state * on.shape[1] + k
                        flips += 1
            extremes[0, k], extremes[1, k] = least, greatest
        row += length
        if row >= stop:
            return flips
        next_row(chain, cursor)
