"""Read CSV and its relatives. The delimiter is the one under which a header appears."""

import csv
import io
import re
from collections.abc import Iterator, Sequence
from itertools import chain, islice

from mmqbench.formats.tables.header import MOST_COLUMNS, ROWS_SEARCHED, likeness, no_header
from mmqbench.formats.tables.sheets import Row, Sheet
from mmqbench.model.errors import InputError

_DELIMITERS = ",;\t|"
_BLOCK = 1 << 18


def read_delimited(text: str, where: str, keys: Sequence[str]) -> Sheet:
    if not text or text.isspace():
        raise InputError(f"{where}: the file is empty")
    lines = _lines(text)
    head = list(islice(lines, ROWS_SEARCHED))
    declared = re.fullmatch(r'"?sep=([^"\s]|\t)"?\s*', head[0], re.IGNORECASE)
    # Each line is tried as a start, because a title need not follow the table's rules for quotes.
    starts = [
        (start, delimiter) for start in range(len(head)) for delimiter in (declared[1] if declared else _DELIMITERS)
    ]
    scores = [likeness(_first_row(head[start:], delimiter), keys) for start, delimiter in starts]
    if not max(scores)[1]:
        raise no_header(where, keys)
    start, delimiter = starts[scores.index(max(scores))]
    rows = _rows(chain(head[start:], lines), delimiter, where, start)
    header = next(rows)
    if len(header) > MOST_COLUMNS:
        raise InputError(f"{where}, row {start + 1}: the header has more than {MOST_COLUMNS} columns")
    return Sheet(where, [_first_row([line], delimiter) for line in head[:start]], header, rows, delimiter)


def _lines(text: str) -> Iterator[str]:
    """In blocks, because StringIO takes four bytes for each character."""

    def blocks() -> Iterator[io.StringIO]:
        start = 0
        while start < len(text):
            end = text.find("\n", start + _BLOCK) + 1 or len(text)
            yield io.StringIO(text[start:end])
            start = end

    return chain.from_iterable(blocks())


def _first_row(lines: list[str], delimiter: str) -> Row:
    try:
        return next(csv.reader((line[:_BLOCK] for line in lines), delimiter=delimiter, skipinitialspace=True))
    except csv.Error:
        return []


def _rows(lines: Iterator[str], delimiter: str, where: str, skipped: int) -> Iterator[Row]:
    done = skipped
    try:
        for row in csv.reader(lines, delimiter=delimiter, skipinitialspace=True, strict=True):
            done += 1
            yield row
    except csv.Error as error:
        if "expected after" in str(error):
            cause = 'text follows a closing quote; put the whole cell in quotes, and double any " inside it'
        elif "limit" in str(error):
            cause = f"a quote is never closed, or a cell has more than {csv.field_size_limit()} characters"
        else:
            cause = "a quote is never closed"
        raise InputError(f"{where}, row {done + 1}: {cause}") from None
