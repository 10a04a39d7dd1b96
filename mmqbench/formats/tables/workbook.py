"""Read a sheet of an xlsx workbook.

Calamine reads the values. It shows errors, formulas without a result and merged cells as empty, and allocates the
whole rectangle around a sheet's cells, so the sheet's XML is searched for those first.
"""

import io
import posixpath
import re
import zipfile
from collections.abc import Sequence
from xml.etree import ElementTree

from python_calamine import CalamineWorkbook

from mmqbench.formats.messages import cause_of, listed, printable, warn
from mmqbench.formats.tables.header import ROWS_SEARCHED, likeness, no_header
from mmqbench.formats.tables.sheets import Row, Sheet, Unreadable, is_blank, letters, rows_at_once
from mmqbench.model.errors import InputError, quoted
from mmqbench.model.limits import require_within

_BYTES_PER_CELL = 32
_BLOCK = 1 << 22
_FILLED_CELL = re.compile(rb"""[<:]c\s(?:[^>]*?\s)??r=["']([A-Za-z]+)(\d+)[^>]*+(?<!/)>""")
_SUSPECT = re.compile(rb"""[<:]f[\s>/]|\st=["']e["']""")
_CELL = re.compile(rb"<(?:\w+:)?c(\s[^>]*)?(?<!/)>(.*?)</(?:\w+:)?c>", re.DOTALL)
_MERGED = re.compile(rb"""mergeCell\s[^>]*?ref=["']([A-Z]{1,3})(\d{1,7}):([A-Z]{1,3})(\d{1,7})""")
_TEXT_RESULT = re.compile(rb"""\st=["'](str|inlineStr)""")
_NO_RESULT = "is a formula whose result was never saved; open the workbook in a spreadsheet program and save it"

Marks = dict[int, dict[int, Unreadable]]  # by row and column, from 0


def read_workbook(data: bytes, where: str, table: str, keys: Sequence[str]) -> Sheet:
    """The sheet called `table` or, if there is none, the only visible one with the table's header."""
    try:
        workbook = _Workbook(data, where)
        named = [name for name in workbook.parts if name.strip().casefold() == table]
        sheets = {name: workbook.sheet(name, keys) for name in named or workbook.visible}
    except (InputError, KeyboardInterrupt, SystemExit, MemoryError):
        raise
    except BaseException as error:  # a panic in calamine's Rust code is no Exception
        raise InputError(f"{where}: not an xlsx workbook, or a damaged one: {cause_of(error)}") from None
    scores = {name: likeness(sheet.header, keys) for name, sheet in sheets.items()}
    # A sheet of notes may have a column called name, too.
    fitting = [name for name, (complete, known) in scores.items() if complete and known > 1]
    fitting = fitting or [name for name, score in scores.items() if score[1] and score == max(scores.values())]
    if len(fitting) > 1:
        raise InputError(f"{where}: the sheets {listed(fitting)} could each hold the {table}; call one {quoted(table)}")
    if not fitting:
        raise no_header(where, keys)
    if fitting[0] in workbook.with_hidden_rows:
        warn(f"{sheets[fitting[0]].where}: rows that are hidden or filtered out are read too")
    return sheets[fitting[0]]


class _Workbook:
    def __init__(self, data: bytes, where: str) -> None:
        self._where = where
        self._archive = zipfile.ZipFile(io.BytesIO(data))
        self._require_small_when_unpacked()
        index = self._archive.read("xl/workbook.xml")
        links = ElementTree.fromstring(self._archive.read("xl/_rels/workbook.xml.rels"))
        targets = {
            link.get("Id"): link.get("Target", "") for link in links if link.get("Type", "").endswith("/worksheet")
        }
        self.parts: dict[str, str] = {}
        self.visible: list[str] = []
        self.with_hidden_rows: set[str] = set()
        for sheet in ElementTree.fromstring(index).iterfind("{*}sheets/{*}sheet"):
            link = next(value for key, value in sheet.items() if key.endswith("}id"))
            if link in targets:
                name = sheet.attrib["name"]
                self.parts[name] = posixpath.normpath(posixpath.join("/xl", targets[link])).lstrip("/")
                self.visible += [name] if sheet.get("state", "visible") == "visible" else []
        # Libraries that cannot calculate store 0 for each formula, and ask for this.
        self._is_uncalculated = bool(re.search(rb"""fullCalcOnLoad=["'](1|true)""", index))
        self._values = CalamineWorkbook.from_filelike(io.BytesIO(data))

    def sheet(self, name: str, keys: Sequence[str]) -> Sheet:
        where = f"{self._where}, sheet {quoted(name)}"
        xml = self._archive.read(self.parts[name])
        height = _require_compact(xml, where)
        marks, merged = self._unreadable_cells(xml, where), _MERGED.findall(xml)
        if b"hidden=" in xml and re.search(rb"""row\s[^>]*hidden=["'](1|true)""", xml):
            self.with_hidden_rows.add(name)
        del xml
        values = self._values.get_sheet_by_name(name).to_python(skip_empty_area=False)
        values += [[] for _ in range(height - len(values))]
        _mark(values, marks, merged)
        head = values[:ROWS_SEARCHED] or [[]]
        scores = [likeness(row, keys) for row in head]
        start = scores.index(max(scores))
        header = ["" if isinstance(cell, Unreadable) else str(cell) for cell in head[start]]
        size = rows_at_once(header)
        blocks = (values[first : first + size] for first in range(start + 1, len(values), size))
        return Sheet(where, head[:start], header, blocks, None)

    def _require_small_when_unpacked(self) -> None:
        members = self._archive.infolist()
        size = sum(member.file_size for member in members)
        require_within("file_bytes", size, f"{self._where}: the workbook unpacks to {{}} bytes", "save it as CSV")
        for member in members:
            # zipfile stops at the stated size and checks the sum, so a size that was understated fails here.
            with self._archive.open(member) as part:
                count = re.search(rb"""uniqueCount=["'](\d+)""", part.read(4096))
                if count and int(count[1]) > member.file_size:
                    raise ValueError("it claims more strings than it has")
                while part.read(_BLOCK):
                    pass

    def _unreadable_cells(self, xml: bytes, where: str) -> Marks:
        marks: Marks = {}
        has_suspects = any(sign in xml for sign in (b"<f", b":f", b'"e"', b"'e'"))
        for cell in _CELL.finditer(xml) if has_suspects else ():
            attributes, content = cell[1] or b"", cell[2]
            if not _SUSPECT.search(cell[0]):
                continue
            stored = re.search(rb"[<:]v(?:\s[^>]*)?>([^<]*)<", content)
            value = stored[1].strip().decode(errors="replace") if stored else ""
            if re.search(rb"""\st=["']e["']""", attributes):
                cause = f"holds the spreadsheet error {printable(value, 20)}"
            elif value in ("", "0") if self._is_uncalculated else not (value or _TEXT_RESULT.search(attributes)):
                cause = _NO_RESULT
            else:
                continue
            if not (reference := re.search(rb"""\sr=["']([A-Za-z]+)(\d+)""", attributes)):
                raise InputError(f"{where}: a cell {cause}")
            marks.setdefault(int(reference[2]) - 1, {})[_column(reference[1])] = Unreadable(cause)
        return marks


def _require_compact(xml: bytes, where: str) -> int:
    """The number of rows, if the rectangle around the cells fits in memory."""
    height = width = start = 0
    while start < len(xml):
        end = xml.find(b">", start + _BLOCK) + 1 or len(xml)
        if cells := _FILLED_CELL.findall(xml, start, end):
            width = max(width, *(_column(column) + 1 for column in {cell[0] for cell in cells}))
            height = max(height, *map(int, {cell[1] for cell in cells}))
        start = end
    if width > 2**14 or height > 2**20:
        raise ValueError("it has cells outside the sheet")
    work = f"{where}: the cells reach as far as {letters(max(0, width - 1))}{height}, which takes {{}} bytes"
    require_within("file_bytes", height * width * _BYTES_PER_CELL, work, "delete stray cells or save it as CSV")
    return height


def _mark(rows: list[Row], marks: Marks, merged: list[tuple[bytes, ...]]) -> None:
    for first_column, first_row, last_column, last_row in merged:
        top, left = int(first_row) - 1, _column(first_column)
        if top < len(rows) and left < len(rows[top]) and not is_blank(rows[top][left]):
            mark = Unreadable(f"is merged with {letters(left)}{top + 1}; unmerge the cells and fill in each")
            for row in rows[top : int(last_row)]:
                for column in range(left + (row is rows[top]), min(_column(last_column) + 1, len(row))):
                    row[column] = mark
    for number, cells in marks.items():
        rows[number] += [""] * (max(cells) + 1 - len(rows[number]))
        for column, mark in cells.items():
            rows[number][column] = mark


def _column(name: bytes) -> int:
    position = 0
    for letter in name[:4].upper():
        position = 26 * position + letter - ord("A") + 1
    return position - 1
