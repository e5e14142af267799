"""Parsing a chunk of delimited text, by the first of three parsers that can.

Arrow gives numbers and ISO dates their types at once. If a cell does not fit, it gives plain text,
which is read forgivingly later. The standard library's parser takes over where Arrow cannot say
enough: to tell an empty row from a row of missing values, and to find the line of a fault.
"""

import csv
import io
import re
import threading
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager, suppress
from dataclasses import dataclass, field
from functools import cache, partial
from typing import NamedTuple

import pyarrow as pa
import pyarrow.compute as pc
from pyarrow import csv as arrow_csv

from fastsurv._errors import InputError, warn
from fastsurv._sources.batch import Raw
from fastsurv._sources.files.dialects import Dialect, western
from fastsurv._sources.files.file import WHITESPACE, File
from fastsurv._sources.files.headers import Name, Piece, Wanted, find_columns
from fastsurv._types import Arrow

MAX_RECORD_BYTES = 1 << 24
ENCODING_HINT = 'name the file\'s encoding, as in encoding="cp1252"'
_BLOCK_BYTES = 1 << 20  # what Arrow parses at a time, so that it is still in the cache to convert
_LIMIT_LOCK = threading.Lock()


class Chunk(NamedTuple):
    text: bytes | memoryview
    n_lines: int
    is_plain: bool  # whether no value can span lines
    has_hex: bool  # Arrow would take 0x10 for a whole number
    is_large: bool


def line_count(text: bytes) -> int:
    return text.count(b"\n") + (text.count(b"\r") - text.count(b"\r\n") if b"\r" in text else 0)


def _likely_types(
    dialect: Dialect, places: Mapping[Name, int], wanted: Wanted, mark: str
) -> dict[int, Arrow]:
    """Those that fit the first records."""
    numbers = {r"-?\d+": pa.int64(), rf"-?\d*[{mark}]?\d*([eE][-+]?\d+)?": pa.float64()}
    day = r"\d{4}-\d\d-\d\d"
    dates = {day: pa.date32(), day + r"([ T]\d\d:\d\d[\d:.]*)?": pa.timestamp("us")}
    types = {}
    for name, i in places.items():
        cells = {row[i].strip() for row in dialect.sample[:-1] if i < len(row)} - {
            "",
            *wanted.nulls,
        }
        choices = numbers if name in wanted.numbers else dates if name in wanted.dates else {}
        fits = (kind for form, kind in choices.items() if all(re.fullmatch(form, c) for c in cells))
        if list(places.values()).count(i) == 1 and (kind := next(fits, None)) is not None:
            types[i] = kind
    return types


@dataclass(frozen=True)
class Layout:
    name: str  # of the file
    delimiter: str
    width: int
    filled: int  # the width, less any unnamed columns at the end
    places: dict[Name, int]
    wanted: Wanted
    types: dict[int, Arrow]
    mark: str
    may_be_western: bool
    said: set[str] = field(default_factory=set)

    @classmethod
    def of(cls, dialect: Dialect, wanted: Wanted, file: File, name: str) -> "Layout":
        header, places = dialect.header, find_columns(dialect.header, wanted)
        filled = max((i + 1 for i, cell in enumerate(header) if cell.strip()), default=len(header))
        if not wanted.names:
            places = {own: i for own, i in places.items() if i < filled}
        numeric = [i for own, i in places.items() if own in wanted.numbers]
        commas = any("," in row[i] for row in dialect.sample for i in numeric if i < len(row))
        mark = file.decimal or ("," if commas else ".")
        types = _likely_types(dialect, places, wanted, mark)
        delimiter = " " if dialect.delimiter == WHITESPACE else dialect.delimiter
        filled = max(filled, max(places.values()) + 1)
        return cls(
            name, delimiter, len(header), filled, places, wanted, types, mark, not file.encoding
        )

    def piece(self, chunk: Chunk, first_line: int) -> Piece:
        def locate(row: int) -> str:
            return f"line {self._rows(chunk, first_line)[row][0]}"

        places = self.wanted.from_row(first_line, self.places)
        text = cache(partial(self._as_text, chunk, first_line, places, locate))
        columns = (self._typed(chunk, places, locate) if chunk.is_large else None) or text()
        if not chunk.is_plain and len(next(iter(columns.values()))) < chunk.n_lines:
            self._warn_of_swallowed_rows(chunk, first_line)
        raws = {name: Raw(str(name), cells, is_spelt=True) for name, cells in columns.items()}
        for name, raw in raws.items():
            if raw.cells.type != pa.string():
                mark = self.mark if raw.cells.type == pa.float64() else None
                raws[name] = raw._replace(text=lambda name=name: text()[name], mark=mark)  # type: ignore[misc]
        return Piece(raws, locate, point_by_default=self.delimiter in ", ")

    def _typed(
        self, chunk: Chunk, places: Mapping[Name, int], locate: Callable[[int], str]
    ) -> dict[Name, Arrow] | None:
        whole = {i: kind for i, kind in self.types.items() if kind == pa.int64()}
        first = {i: kind for i, kind in self.types.items() if not (chunk.has_hex and i in whole)}
        tries = [first, self.types | dict.fromkeys(whole, pa.float64())][
            : 1 + (bool(whole) and not chunk.has_hex)
        ]
        for types in filter(None, tries):
            if columns := self._by_arrow(chunk, places, types):
                return self._decoded(columns, locate)
        return None

    def _as_text(
        self,
        chunk: Chunk,
        first_line: int,
        places: Mapping[Name, int],
        locate: Callable[[int], str],
    ) -> dict[Name, Arrow]:
        if not (columns := self._by_arrow(chunk, places, {})):
            rows = [cells for _, cells in self._rows(chunk, first_line)]
            columns = {
                name: pa.array(
                    [cells[i].encode(errors="surrogateescape") for cells in rows], pa.binary()
                ).view(pa.string())
                for name, i in places.items()
            }
        return self._decoded(columns, locate)

    def _by_arrow(
        self, chunk: Chunk, places: Mapping[Name, int], types: Mapping[int, Arrow]
    ) -> dict[Name, Arrow] | None:
        used = {str(i): types.get(i, pa.string()) for i in sorted(places.values())}
        fits_blocks = len(chunk.text) < chunk.n_lines * _BLOCK_BYTES // 100
        try:
            table = arrow_csv.read_csv(
                pa.BufferReader(chunk.text),
                arrow_csv.ReadOptions(
                    column_names=list(map(str, range(self.width))),
                    use_threads=False,
                    block_size=_BLOCK_BYTES if fits_blocks else len(chunk.text) + 1,
                ),
                arrow_csv.ParseOptions(
                    delimiter=self.delimiter, newlines_in_values=not chunk.is_plain
                ),
                arrow_csv.ConvertOptions(
                    include_columns=list(used),
                    column_types=used,
                    null_values=["", *self.wanted.nulls],
                    decimal_point=self.mark,
                    check_utf8=False,
                ),
            ).combine_chunks()
        except pa.ArrowInvalid:
            return None
        return None if _has_blank_row(table) else {n: table[str(i)] for n, i in places.items()}

    def _decoded(
        self, columns: dict[Name, Arrow], locate: Callable[[int], str]
    ) -> dict[Name, Arrow]:
        for name, cells in list(columns.items()):
            try:
                cells.validate(full=True)
            except pa.ArrowInvalid:
                if name in self.wanted.names or not self.wanted.names:
                    columns[name] = self._as_western(name, cells, locate)
                else:
                    del columns[name]
        return columns

    def _as_western(self, name: Name, cells: Arrow, locate: Callable[[int], str]) -> Arrow:
        coded = pa.chunked_array(cells).combine_chunks().view(pa.binary()).dictionary_encode()
        texts = [own.decode(errors="surrogateescape") for own in coded.dictionary.to_pylist()]
        bad = [i for i, own in enumerate(texts) if re.search("[\udc80-\udcff]", own)]
        with suppress(UnicodeError):  # unless other cells are UTF-8, so that these are damaged
            if self.may_be_western and len(bad) == sum(not own.isascii() for own in texts):
                found = pa.array(map(western, texts), pa.string()).take(coded.indices)
                if "encoding" not in self.said:
                    self.said.add("encoding")
                    warn(
                        f"{self.name} is not UTF-8, so it is read as cp1252, which gives "
                        f'{western(texts[bad[0]])!r:.60}; pass encoding="cp1252", or its true one'
                    )
                return found
        row = pc.index(coded.indices, bad[0]).as_py()
        raise InputError(f"{locate(row)}, column {name!r}: the text is not UTF-8; {ENCODING_HINT}")

    def _warn_of_swallowed_rows(self, chunk: Chunk, first_line: int) -> None:
        """Two stray quotes, such as ditto marks, are valid CSV that hides the rows between them."""
        edge = re.escape(self.delimiter.encode())
        values = re.findall(rb'"(?<![^%b\r\n]")(?:[^"]++|"")*+"' % edge, chunk.text)
        if all(
            own.count(self.delimiter.encode()) < self.filled - 1
            for own in values
            if b"\n" in own or b"\r" in own
        ):
            return
        for line, cells in self._rows(chunk, first_line):
            later = (own for cell in cells for own in cell.splitlines()[1:])
            if self.filled > 1 and any(
                own.count(self.delimiter) == self.filled - 1 for own in later
            ):
                warn(
                    f"the quoted value on line {line} runs over what look like further records, "
                    "which are therefore not read; if they are records, remove the stray quotes"
                )
                return

    def _rows(self, chunk: Chunk, first_line: int) -> list[tuple[int, list[str]]]:
        """The rows that are not empty, each with the line on which it starts."""
        text = io.StringIO(str(chunk.text, errors="surrogateescape"), newline="")
        reader, rows, line = csv.reader(text, delimiter=self.delimiter), [], first_line
        with _long_fields(lambda: line):
            for cells in reader:
                if "".join(cells).strip():
                    if len(cells) < self.filled or "".join(cells[self.width :]).strip():
                        cause = (
                            "is the line or the file cut short?"
                            if len(cells) < self.filled
                            else f"is a {self.delimiter!r} in a value not quoted, "
                            "or does R need row.names = FALSE?"
                        )
                        raise csv.Error(
                            f"{len(cells)} fields, but the header has {self.width}; {cause}"
                        )
                    rows.append((line, cells))
                line = first_line + reader.line_num
        return rows


def _has_blank_row(table: Arrow) -> bool:
    blank = None
    for column in sorted(table.columns, key=lambda own: own.type == pa.string()):
        if column.type == pa.string():
            try:
                own = pc.or_(pc.equal(column, ""), pc.utf8_is_space(column))
            except pa.ArrowInvalid:  # not UTF-8
                own = pc.equal(pc.ascii_trim_whitespace(column), "")
        elif not column.null_count:
            return False
        else:
            own = column.is_null()
        if not pc.any(blank := own if blank is None else pc.and_(blank, own)).as_py():
            return False
    return True


@contextmanager
def _long_fields(line: Callable[[], int]) -> Iterator[None]:
    """The parser's limit on a field is global, so it is raised only while one thread parses."""
    with _LIMIT_LOCK:
        before = csv.field_size_limit(max(MAX_RECORD_BYTES, csv.field_size_limit()))
        try:
            yield
        except csv.Error as error:
            raise InputError(f"line {line()}: {error}") from None
        finally:
            csv.field_size_limit(before)
