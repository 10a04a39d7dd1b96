"""Turn the rows under a header into columns, a few thousand at a time so that no text is kept for numbers."""

import unicodedata
from collections.abc import Sequence
from itertools import compress, islice
from typing import Any

import numpy as np

from mmqbench.formats.messages import warn
from mmqbench.formats.tables.header import NAME_KEYS, columns_of
from mmqbench.formats.tables.numbers import NumberReader, described
from mmqbench.formats.tables.sheets import Row, Sheet, Unreadable, is_blank
from mmqbench.model.arrays import Ints
from mmqbench.model.errors import InputError, quoted

_CELLS_AT_ONCE = 8192
_STRUCTURED_KEYS = ("exit_rate", "arrival_rate", "max_rate", "min_rate", "rate", "max_rate_per_unit")


class Body:
    """`values` has names as text and numbers as floats, with "" and NaN for empty cells."""

    def __init__(self, sheet: Sheet, keys: Sequence[str]) -> None:
        self._sheet, self._numbers = sheet, NumberReader(sheet)
        size = max(16, _CELLS_AT_ONCE // len(sheet.header))
        chunk = list(islice(sheet.rows, size))
        self.columns = columns_of(sheet, keys, chunk)
        self.structured: dict[str, dict[int, Any]] = {key: {} for key in self.columns if key in _STRUCTURED_KEYS}
        """By key and row number, the cells that hold a schedule or slopes."""
        self._untitled = [column for column, title in enumerate(sheet.header) if not title.strip()]
        self._widths: dict[int, int] = {}  # the first row with each number of cells
        parts: dict[str, list[Any]] = {key: [] for key in self.columns}
        row_parts, first = [], sheet.header_row + 1
        while True:
            cells, rows = self._filled(chunk, np.arange(first, first + len(chunk)))
            row_parts.append(rows)
            for key, column in self.columns.items():
                if key in NAME_KEYS:
                    parts[key].append(self._names(cells[column], rows, column))
                else:
                    parts[key].append(self._numbers.read(cells[column], rows, column, self.structured.get(key)))
            first += len(chunk)
            if not (chunk := list(islice(sheet.rows, size))):
                break
        self._numbers.finish()
        self._mention_uneven_rows()
        self.rows: Ints = np.concatenate(row_parts)
        self.values = {key: np.concatenate(parts.pop(key)) for key in self.columns}

    def _filled(self, chunk: list[Row], rows: Ints) -> tuple[list[Sequence[Any]], Ints]:
        """The chunk by column, without the rows that have nothing in a known column."""
        width = len(self._sheet.header)
        if set(map(len, chunk)) == {width}:
            self._widths.setdefault(width, int(rows[0]))
        else:
            chunk = [self._fitted(row, number) for row, number in zip(chunk, rows.tolist(), strict=True)]
        cells: list[Sequence[Any]] = list(zip(*chunk, strict=True)) or [()] * width
        for column in [column for column in self._untitled if not all(map(is_blank, set(cells[column])))]:
            self._untitled.remove(column)
            row = next(row for row, cell in zip(rows, cells[column], strict=True) if not is_blank(cell))
            warn(f"{self._sheet.place(row, column)}: ignoring this column, which has no title")
        known = list(self.columns.values())
        if self._sheet.delimiter is None or not all(map(str.strip, cells[known[0]])):
            kept = [not all(is_blank(row[column]) for column in known) for row in chunk]
            return [list(compress(column, kept)) for column in cells], rows[np.array(kept, bool)]
        return cells, rows

    def _fitted(self, row: Row, number: int) -> Row:
        sheet, width = self._sheet, len(self._sheet.header)
        if sheet.delimiter and not all(map(is_blank, row)):
            self._widths.setdefault(len(row), number)
            for column in (column for column in range(width, len(row)) if row[column].strip()):
                hint = "a decimal comma, " * (sheet.delimiter == ",") + f"a schedule or text with {sheet.delimiter!r}"
                raise InputError(
                    f"{sheet.place(number, column)}: {quoted(row[column])} lies beyond the header's {width} columns; "
                    f"a cell that has {hint} needs quotes"
                )
        return row[:width] + [""] * (width - len(row))

    def _mention_uneven_rows(self) -> None:
        """A delimiter too many or too few shifts the cells after it. One that ends every row does not."""
        width, titled = len(self._sheet.header), max(self.columns.values()) + 1
        uneven = {row: count for count, row in self._widths.items() if count != width}
        if uneven and (len(self._widths) > 1 or min(self._widths) < titled):
            row = min(uneven)
            warn(
                f"{self._sheet.place(row)}: the row has {uneven[row]} cells and the header has {width}; "
                "check that its values are in the right columns"
            )

    def _names(self, cells: Sequence[Any], rows: Ints, column: int) -> Any:
        if self._sheet.delimiter is None:
            cells = [self._text(cell, row, column) for cell, row in zip(cells, rows.tolist(), strict=True)]
        names = list(map(str.strip, cells))
        text = "".join(names)
        if not text.isascii():
            names = [unicodedata.normalize("NFC", name.replace("\xa0", " ").strip("\u200b\ufeff ")) for name in names]
        if '="' in text:
            # How exports keep a spreadsheet from turning 001 into 1.
            names = [name[2:-1] if name.startswith('="') and name.endswith('"') else name for name in names]
        return np.array(names, np.dtypes.StringDType())

    def _text(self, cell: Any, row: int, column: int) -> str:
        if isinstance(cell, bool):
            return described(cell)
        if isinstance(cell, str | int | float):
            return cell if isinstance(cell, str) else repr(cell).removesuffix(".0")
        cause = cell.cause if isinstance(cell, Unreadable) else f"must be a name, not {described(cell)}"
        raise InputError(f"{self._sheet.place(row, column)}: {cause}")
