"""python -m bench [speed | scaling] [arguments for pytest]. Run it while nothing else does."""

import os
import sys
from pathlib import Path

os.environ.update(OPENBLAS_NUM_THREADS="1", OMP_NUM_THREADS="1", MKL_NUM_THREADS="1")

from bench import scaling, speed
from mmqbench.harness.stored import machine, versions

RESULTS = Path(__file__).parent.parent / "results"
TITLES = {"speed": "Speed against peers, on one thread", "scaling": "Growth of time and memory"}


def main() -> None:
    chosen, for_pytest = sys.argv[1:2] or list(TITLES), sys.argv[2:]
    if chosen[0] not in TITLES:
        raise SystemExit(__doc__)
    for name in chosen:
        body = speed.measure(for_pytest) if name == "speed" else scaling.measure()
        setting = ", ".join(f"{key} {value}" for key, value in (machine() | versions()).items())
        method = f"Made by `python -m bench {name}`; [the manual](../docs/speed.md) gives the method."
        page = f"# {TITLES[name]}\n\n{method}\n\n{body}\n\nMeasured on: {setting}.\n"
        print(page)
        if not for_pytest:  # a selection must not replace the whole table
            (RESULTS / f"{name}.md").write_text(page, encoding="utf-8")


main()
