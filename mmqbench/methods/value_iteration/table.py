"""A table of one value per state, and the sweeps that update it."""

import threading

import numpy as np

from mmqbench.methods.compiled import Records, thread_count
from mmqbench.methods.lattice import Lattice
from mmqbench.methods.value_iteration import kernels, rows
from mmqbench.methods.value_iteration.kernels import PAD, WIDTH
from mmqbench.model.arrays import EPSILON, Bools, Floats, Ints
from mmqbench.model.events import event_table
from mmqbench.model.problem import Problem

# Smaller sweeps gain less from a second thread than it costs to wake it.
PARALLEL_FROM = 100_000
# Event updates in one call of a kernel, so that Ctrl-C is seen several times a second.
WORK_PER_CALL = 5e7
# numba's fallback threading layer aborts if two threads enter it at once.
_PARALLEL_SECTION = threading.Lock()


class ValueTable:
    """Holds two vectors of the lattice's size, the present values and room for the next."""

    def __init__(self, problem: Problem, lattice: Lattice) -> None:
        self.problem, self.lattice = problem, lattice
        self.events = events = event_table(problem)
        self.updates = 0
        self._old, self._new = (np.zeros(lattice.size + lattice.population + 2 * PAD) for _ in range(2))
        self._chain, cursor = rows.pack(problem, lattice, events, 0.0)
        self._threads = thread_count()
        self._cursors = _apart(self._threads, cursor)
        self._moves = _apart(self._threads, np.zeros(2 * len(events) + 1, kernels.MOVE))
        self._scratch = _apart(self._threads, np.zeros(kernels.TAIL + WIDTH))
        self.probes: Ints = np.append(0, np.minimum(lattice.single_units(), lattice.size - 1))
        """The empty state, then the states with one unit."""
        self.restrict(0, lattice.size)

    @property
    def values(self) -> Floats:
        return self._old[PAD : PAD + self.lattice.size]

    @property
    def previous(self) -> Floats:
        """The values before the last sweep, within the present restriction."""
        return self._new[PAD : PAD + self.lattice.size]

    def set_linear(self, costs: Floats) -> None:
        if not costs.any():
            self.values[:] = 0
            return
        for span, states in self.lattice.blocks(self.lattice.size):
            self.values[span] = (states * costs).sum(axis=1)

    def use_rates_at(self, time: float) -> None:
        self._chain, cursor = rows.pack(self.problem, self.lattice, self.events, time)
        self._cursors[:, : len(cursor)] = cursor

    def charge_at_edge(self, cost: float) -> None:
        self._chain = self._chain._replace(edge_cost=float(cost))

    def restrict(self, start: int, stop: int) -> None:
        """Sweep only these states from now on. The caller keeps the others alike in `values` and `previous`."""
        parts = self._threads if stop - start >= PARALLEL_FROM else 1
        bounds = start + (stop - start) * np.arange(parts + 1) // parts
        self._parts = kernels.Parts(bounds, self.lattice.totals(bounds[:-1]), self._cursors, self._moves, self._scratch)

    def sweep(self, step: float, count: int, trace: Floats | None = None) -> None:
        """Take `count` steps of length `step`. The rows of `trace` get the values at `probes`, at even intervals."""
        states = int(self._parts.bounds[-1] - self._parts.bounds[0])
        per_call = max(1, int(WORK_PER_CALL / (states * (len(self.events) + len(self.probes)) + 100)))
        trace = np.empty((0, len(self.probes))) if trace is None else trace
        stride, done = max(1, count // max(1, len(trace))), 0
        while done < count:
            sweeping = self._chain, self._old, self._new, self._parts, float(step)
            if len(self._parts.totals) > 1:
                with _PARALLEL_SECTION:
                    kernels.sweep_together(*sweeping)
                trace[done // stride : done // stride + 1], taken = self._new[PAD + self.probes], 1
            else:
                taken = min(per_call, count - done)
                kernels.sweep_in_turn(*sweeping, done, done + taken, self.probes, stride, trace)
            if taken % 2:
                self._old, self._new = self._new, self._old
            done += taken
        self.updates += states * count

    def switching_range(self, states: int) -> Floats:
        """Each route's least and greatest σ over the first `states` states. Infinite where it can never act."""
        return self._survey(states, 0.0, np.empty((0, 0), bool), np.empty(0, np.int64))[0]

    def update_actions(self, on: Bools, flipped: Ints, tie: float) -> tuple[Ints, float]:
        """Make `on` the best action in every state, ties aside. Returns the flat positions that flip, and `regret`."""
        _, flips, regret = self._survey(self.lattice.size, tie, on, flipped)
        return flipped[:flips].copy(), regret

    def _survey(self, states: int, tie: float, on: Bools, flipped: Ints) -> tuple[Floats, int, float]:
        extremes = np.repeat([[np.inf], [-np.inf]], self.problem.n_routes, axis=1)
        walk = states, self._cursors[0, : len(self.lattice.capacity) + 1], np.zeros_like(self.lattice.capacity)
        return extremes, *kernels.survey(self._chain, self._old, *walk, extremes, float(tie), on, flipped)


def _apart(copies: int, scratch: Records) -> Records:
    """A copy for each thread, with a margin that keeps them on different cache lines."""
    return np.tile(np.append(scratch, np.zeros(256 // scratch.itemsize + 1, scratch.dtype)), (copies, 1))


def largest_difference(a: Floats, b: Floats) -> float:
    """max |a − b|, without a third vector of their size."""
    block = 2**18
    return float(np.max([np.abs(a[i : i + block] - b[i : i + block]).max() for i in range(0, len(a), block)]))


def rounding_after(steps: float, size: float) -> float:
    """Each sweep rounds a value by a few ε, and sweeps never widen a difference."""
    return 4 * EPSILON * (steps + 16) * size
