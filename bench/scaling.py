"""How time and memory grow with size, and what a second thread gives. Memory is read as Linux reports it."""

from bench import loading
from bench.markdown import duration, table
from bench.probes import probe

GROWTH = {
    "ssa": ("SSA on the three-queue example, runs", (10**5, 10**6, 10**7)),
    "one_unit": ("value iteration, one unit on a random network, queues", (10**3, 10**4)),
    "day": ("value iteration, a call centre's day, servers", (100, 1000)),
    "day_and_overflow": ("value iteration, that day with an overflow, servers", (10, 100)),
    "master_equation": ("master equation, three queues, states", (91_881, 918_810)),
    "limited_ssa": ("SSA with servers and capacities, 16 runs, queues", (20, 200, 2000)),
    "short_rows": ("ten sweeps of 12 queues and 24 routes, states", (50_388, 646_646, 5_200_300)),
    "calls": ("long-run optimum, overflow, servers", (50, 500)),
    "line": ("long-run optimum, tandem, mean length of the line", (9, 99)),
    "four_wards": ("long-run optimum, four wards, states", (83_521, 923_521)),
    "analytic": ("analytic, random network, queues", (10**3, 10**4, 10**5)),
    "stiff": ("analytic, stiff ring, queues", (700, 7000, 70_000)),
    "proof": ("solving and proving, random network, queues", (10**3, 10**4, 10**5)),
    "grid": ("analytic, infinite horizon, grid with building, queues", (10**4, 10**5, 10**6)),
    "suite": ("`mmqbench run` on two cores, small problems; memory of all processes", (100, 1000)),
}


def _megabytes(count: float) -> str:
    return f"{count / 1e6:,.0f} MB"


def measure(_: list[str]) -> str:
    sections = {
        "Two threads": _threads,
        "Value iteration": _lattices,
        "Ten times the size": _growth,
        "Loading tables": _loading,
    }
    return "\n\n".join(f"## {title}\n\n{section()}" for title, section in sections.items())


def _threads() -> str:
    rows = []
    for label, name, size, key, target in (
        ("SSA, three queues, 3e6 runs", "ssa", 3 * 10**6, "seconds", 1.7),
        ("value iteration's sweep, 1e7 states", "sweep", 10**7, "sweep", 1.5),
    ):
        # In turns, so that a slow spell of the machine falls on both.
        one, two = zip(*((probe(name, size, 1), probe(name, size, 2)) for _ in range(3)), strict=True)
        assert len({found["result"] for found in one + two}) == 1, "the number of threads has changed a result"
        gain = min(found[key] for found in one) / min(found[key] for found in two)
        rows.append((label, f"{gain:.2f}×", f"{target}×, {'met' if gain >= target else '**missed**'}"))
    return table(("work", "gain, with identical results", "target"), rows)


def _lattices() -> str:
    rows = []
    for states in (10**5, 10**6, 10**7, 10**8):
        whole, one = probe("value_iteration", states, 2), probe("sweep", states)
        solved = duration(whole["seconds"]), _megabytes(whole["bytes"]), f"{whole['bytes'] / whole['states']:.0f}"
        swept = duration(one["sweep"]), duration(one["copy"]), f"{one['sweep'] / one['copy']:.1f}×"
        rows.append((f"{whole['states']:,}", *solved, *swept))
    headers = (
        "states",
        "solution, two threads",
        "memory",
        "bytes a state",
        "sweep a state, one thread",
        "copy a state",
        "sweep / copy",
    )
    return table(headers, rows)


def _growth() -> str:
    rows = []
    for name, (label, sizes) in GROWTH.items():
        for size in sizes:
            found = probe(name, size)
            rows.append(
                (label if size == sizes[0] else "", f"{size:,}", duration(found["seconds"]), _megabytes(found["bytes"]))
            )
    return table(("work", "size", "time", "memory"), rows)


def _loading() -> str:
    rows = [
        (
            found["tool"],
            f"{found['queues']:,}",
            f"{found['routes']:,}",
            duration(found["seconds"]),
            f"{found['peak_mb']:,.0f} MB",
        )
        for found in loading.measure(repeats=2)
    ]
    note = "CSV files. pandas only parses the cells; mmqbench also checks them and resolves the names."
    return f"{note}\n\n{table(('tool', 'queues', 'routes', 'time', 'peak memory of the process'), rows)}"
