"""Write the reports of a run, and single figures."""

import html
from pathlib import Path

from mmqbench.formats.files import write_atomically
from mmqbench.harness.gate import gate
from mmqbench.harness.stored import Run
from mmqbench.report import run_tables
from mmqbench.report.markdown import report_markdown
from mmqbench.report.tables import as_csv


def write_reports(
    run: Run, folder: Path, baseline: Run | None = None, *, figures: str | None = None, tables: str | None = None
) -> None:
    text = "".join(report_markdown(run, gate(run, baseline) if baseline else None))
    write_atomically(folder / "checks.csv", as_csv(run_tables.CHECK_HEADERS, run_tables.check_rows(run)))
    write_atomically(folder / "report.md", text)
    write_atomically(folder / "report.html", f'<!doctype html><meta charset="utf-8"><pre>{html.escape(text)}</pre>')
