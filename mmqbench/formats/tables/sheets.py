"""A grid of cells under a header, whichever kind of file it came from."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

from mmqbench.formats.messages import printable

Row = list[Any]


@dataclass(frozen=True)
class Unreadable:
    """A cell that looks empty or plausible, but whose value is not in the file."""

    cause: str


@dataclass(frozen=True)
class Sheet:
    where: str
    above: list[Row]
    """The rows before the header, such as a title."""
    header: list[str]
    rows: Iterator[Row]
    delimiter: str | None
    """None for a workbook, whose cells are not all text."""

    @property
    def header_row(self) -> int:
        return len(self.above) + 1

    def place(self, row: int | None, column: int | None = None) -> str:
        """Rows count from 1 and columns have letters, as in a spreadsheet."""
        parts = [self.where, *([f"row {row}"] if row else [])]
        if column is not None:
            title = printable(self.header[column].strip(), 40) if column < len(self.header) else ""
            parts.append(f"column {letters(column)}" + (f" ({title})" if title else ""))
        return ", ".join(parts)


def letters(column: int) -> str:
    return (letters(column // 26 - 1) if column >= 26 else "") + chr(ord("A") + column % 26)


def is_blank(cell: Any) -> bool:
    return isinstance(cell, str) and not cell.strip()
