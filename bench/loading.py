"""Time and peak memory of loading large tables, beside pandas.read_csv on the same files.

Run it with `python -m bench.loading`. pandas only parses the cells; mmqbench also checks them and resolves names.
"""

import json
import subprocess
import sys
import tempfile
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np

ROUTES_PER_QUEUE = 4
_BLOCK = 50_000

# For each tool, its imports and its work.
_TOOLS = {
    "mmqbench": ("from mmqbench.formats.problems import load", "rows = load('problem.toml').n_routes"),
    "pandas.read_csv": (
        "from pandas import read_csv",
        "queues = read_csv('queues.csv'); rows = len(read_csv('routes.csv'))",
    ),
}
# On Linux, getrusage would report the parent's peak if that is higher.
_PROGRAM = """
import json, os, resource, sys, time

def peak_megabytes():
    if os.path.exists("/proc/self/status"):
        return int(open("/proc/self/status").read().split("VmHWM:")[1].split()[0]) * 1024 / 1e6
    return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * (1 if sys.platform == "darwin" else 1024) / 1e6

start = time.perf_counter()
{imports}
imported = time.perf_counter()
{work}
end = time.perf_counter()
print(json.dumps(dict(routes=rows, seconds=end - imported, import_seconds=imported - start, peak_mb=peak_megabytes())))
"""


def measure(sizes: Sequence[int] = (100_000, 1_000_000), repeats: int = 3) -> list[dict[str, Any]]:
    """For each number of queues and each tool, the fastest of `repeats` runs, each in a fresh process."""
    results = []
    for queues in sizes:
        with tempfile.TemporaryDirectory() as name:
            folder = Path(name)
            write_tables(folder, queues)
            file_mb = sum(file.stat().st_size for file in folder.iterdir()) / 1e6
            for tool in _TOOLS:
                best = min((_run(tool, folder) for _ in range(repeats)), key=lambda run: run["seconds"])
                results.append({"tool": tool, "queues": queues, "file_mb": file_mb} | best)
    return results


def write_tables(folder: Path, queues: int) -> None:
    """A random network, whose routes lead anywhere and whose numbers have six digits."""
    random = np.random.default_rng(0)
    (folder / "problem.toml").write_text('horizon = 10\nqueues = "queues.csv"\nroutes = "routes.csv"\n')
    with open(folder / "queues.csv", "w") as queue_file, open(folder / "routes.csv", "w") as route_file:
        queue_file.write("name,exit_rate,holding_cost,initial\n")
        route_file.write("from,to,max_rate,cost\n")
        for start in range(0, queues, _BLOCK):
            block = np.arange(start, min(start + _BLOCK, queues))
            numbers = random.uniform(0.1, 3, (len(block), 2)).tolist()
            for queue, (rate, cost) in zip(block.tolist(), numbers, strict=True):
                queue_file.write(f"Q{queue},{rate:.6g},{cost:.6g},{queue % 10}\n")
            sources = np.repeat(block, ROUTES_PER_QUEUE)
            targets = (sources + random.integers(1, queues, len(sources))) % queues
            numbers = random.uniform(0.1, 3, (len(sources), 2)).tolist()
            for source, target, (rate, cost) in zip(sources.tolist(), targets.tolist(), numbers, strict=True):
                route_file.write(f"Q{source},Q{target},{rate:.6g},{cost:.6g}\n")


def _run(tool: str, folder: Path) -> dict[str, Any]:
    imports, work = _TOOLS[tool]
    command = [sys.executable, "-c", _PROGRAM.format(imports=imports, work=work)]
    return dict(json.loads(subprocess.run(command, cwd=folder, stdout=subprocess.PIPE, check=True).stdout))


if __name__ == "__main__":
    for result in measure():
        print("{tool:16} {queues:>9,} queues {routes:>9,} routes {seconds:6.2f} s {peak_mb:6.0f} MB".format(**result))
