"""Delimited text, cut into chunks of whole records.

Arrow parses a chunk. The standard library's parser takes over where Arrow cannot say enough: to
tell an empty row from a row of missing values, and to find the line of a fault.
"""

import codecs
import csv
import io
import re
import threading
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from functools import partial
from itertools import chain, starmap
from typing import IO, Any

import pyarrow as pa
import pyarrow.compute as pc
from pyarrow import csv as arrow_csv

from fastsurv._errors import InputError, warn
from fastsurv._sources.batch import Raw
from fastsurv._sources.files.file import File
from fastsurv._sources.files.headers import (
    MAX_LINES_ABOVE_HEADER,
    Piece,
    Pieces,
    find_columns,
    header_fit,
)
from fastsurv._sources.files.locations import Location, decompressed
from fastsurv._types import Arrow

CHUNK_BYTES = 1 << 23
MAX_RECORD_BYTES = 1 << 24
_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
    codecs.BOM_UTF8: "utf-8",
}
_LIMIT_LOCK = threading.Lock()
_ENCODING_HINT = 'name the file\'s encoding, as in encoding="cp1252"'


def read_text(location: Location, wanted: Sequence[str], file: File) -> Pieces:
    with decompressed(location.path) as stream:
        blocks = _utf8_blocks(stream, file.encoding)
        head = b""
        for block in blocks:
            head += block
            if len(head) > MAX_RECORD_BYTES or _line_count(head) > MAX_LINES_ABOVE_HEADER:
                break
        layout, line, rest = _header(head.removeprefix(codecs.BOM_UTF8), wanted, file.delimiter)
        for chunk in _whole_records(chain([rest], blocks), layout.delimiter):
            if isinstance(chunk, str):
                raise InputError(f"line {line}: {chunk}")
            yield partial(layout.batch, chunk, line)
            line += _line_count(chunk)


def _line_count(text: bytes) -> int:
    return text.count(b"\n") + (text.count(b"\r") - text.count(b"\r\n") if b"\r" in text else 0)


def _utf8_blocks(stream: IO[bytes], encoding: str | None) -> Iterator[bytes]:
    block = stream.read(max(CHUNK_BYTES, 400))
    marked = next((own for mark, own in _MARKS.items() if block.startswith(mark)), None)
    if marked is None and encoding is None and block[:400].count(0) > len(block[:400]) // 4:
        marked = "utf-16-le" if block[1:400:2].count(0) > block[:400:2].count(0) else "utf-16-be"
    encoding = codecs.lookup(marked or encoding or "utf-8").name
    decoder, line = codecs.getincrementaldecoder(encoding)(), 1
    while block:
        following = stream.read(CHUNK_BYTES)
        if not encoding.startswith("utf-8"):
            try:
                block = decoder.decode(block, final=not following).encode()
            except UnicodeError as error:
                line += _line_count(block[: getattr(error, "start", 0)].replace(b"\0", b""))
                problem = f"the text is not valid {encoding}, or is cut short"
                raise InputError(f"line {line}: {problem}; {_ENCODING_HINT}") from None
            line += _line_count(block)
        yield block
        block = following


def _header(
    head: bytes, wanted: Sequence[str], delimiter: str | None
) -> tuple["Layout", int, bytes]:
    """The layout, the number of the first line after the header, and the text from there."""
    if not head.strip():
        raise InputError("the file is empty")
    lines = re.split(
        b"(?<=\n)|(?<=\r)(?!\n)", head[:MAX_RECORD_BYTES], maxsplit=MAX_LINES_ABOVE_HEADER
    )
    texts = [line.decode(errors="replace") for line in lines[:MAX_LINES_ABOVE_HEADER]]
    best: Any = ((-1, 0),)
    for start in range(len(texts)):
        for own in sorted(delimiter or ",;\t|", key=texts[start].count, reverse=True):
            reader = csv.reader(texts[start:], delimiter=own)
            try:
                cells = next(reader)
            except csv.Error:
                continue
            if (fit := header_fit(cells, wanted)) > best[0]:
                best = fit, cells, own, start + reader.line_num
        if best[0][0] == len(wanted):
            break
    if len(best) == 1 or (best[0][0] < len(wanted) and b"\0" in head):
        raise InputError(
            "this is not delimited text with a header; if it is another format, pass format="
        )
    _, cells, own, used = best
    filled = max((i + 1 for i, cell in enumerate(cells) if cell.strip()), default=0)
    layout = Layout(
        own, len(cells), filled, dict(zip(wanted, find_columns(cells, wanted), strict=True))
    )
    return layout, used + 1, head[sum(map(len, lines[:used])) :]


def _whole_records(blocks: Iterator[bytes], delimiter: str) -> Iterator[bytes | str]:
    """Chunks that end between records; or, in place of the next, what is wrong with it."""
    edge = re.escape(delimiter.encode()) + rb"\r\n"
    # A quote counts only at the start of a field. One that spans lines must close at a field's
    # end, or else a stray quote could swallow the rows up to the next.
    plain, inner_quote = rb'[^"\r\n]++', rb'(?<=[^%b])"' % edge
    one_line, spanning = rb'"(?:[^"\r\n]++|"")*+"', rb'"(?:[^"]++|"")*+"(?= *[%b])' % edge
    records = re.compile(
        rb"(?:(?:%b|%b|%b|%b)*+[\r\n])*+" % (plain, inner_quote, one_line, spanning)
    )
    rest = b""
    for block in chain(blocks, [None]):
        text = (
            rest.removesuffix(b"\x1a") + b"\n" if block is None else rest + block
        )  # DOS's last byte
        stop = len(text) - text.endswith(b"\r")  # a line feed may follow in the next block
        if b'"' in text:
            stop = records.match(text, 0, stop).end()  # type: ignore[union-attr]
        else:
            stop = max(text.rfind(b"\n", 0, stop), text.rfind(b"\r", 0, stop)) + 1
        chunk, rest = text[:stop], text[stop:]
        if chunk:
            yield chunk
        if len(rest) > MAX_RECORD_BYTES:
            yield f"a record is longer than {MAX_RECORD_BYTES >> 20} MB; is a quote left open?"
    if rest:
        yield "a quote is never closed; is the file cut short?"


@dataclass(frozen=True)
class Layout:
    delimiter: str
    width: int
    filled: int  # the width, less any unnamed columns at the end
    places: dict[str, int]

    def batch(self, chunk: bytes, first_line: int) -> Piece:
        def locate(row: int) -> str:
            return f"line {self._rows(chunk, first_line)[row][0]}"

        columns = self._by_arrow(chunk)
        if columns is None:
            rows = [cells for _, cells in self._rows(chunk, first_line)]
            columns = {
                name: _as_text([cells[i] for cells in rows], name, locate)
                for name, i in self.places.items()
            }
        if b'"' in chunk and len(next(iter(columns.values()))) < _line_count(chunk):
            self._warn_of_swallowed_rows(chunk, first_line)
        return Piece(
            list(starmap(Raw, columns.items())), locate, point_by_default=self.delimiter == ","
        )

    def _warn_of_swallowed_rows(self, chunk: bytes, first_line: int) -> None:
        """Two stray quotes, such as ditto marks, are valid CSV that hides the rows between them."""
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

    def _by_arrow(self, chunk: bytes) -> dict[str, Arrow] | None:
        used = sorted({str(i) for i in self.places.values()})
        try:
            table = arrow_csv.read_csv(
                pa.BufferReader(chunk),
                arrow_csv.ReadOptions(
                    column_names=list(map(str, range(self.width))),
                    use_threads=False,
                    block_size=len(chunk) + 1,
                ),
                arrow_csv.ParseOptions(delimiter=self.delimiter, newlines_in_values=True),
                arrow_csv.ConvertOptions(
                    include_columns=used, column_types=dict.fromkeys(used, pa.string())
                ),
            )
        except pa.ArrowInvalid:
            return None
        blank = None
        for column in table.columns:
            own = pc.or_(pc.equal(column, ""), pc.utf8_is_space(column))
            blank = own if blank is None else pc.and_(blank, own)
            if not pc.any(blank).as_py():
                return {name: table[str(i)] for name, i in self.places.items()}
        return None

    def _rows(self, chunk: bytes, first_line: int) -> list[tuple[int, list[str]]]:
        """The rows that are not empty, each with the line on which it starts."""
        text = io.StringIO(chunk.decode(errors="surrogateescape"), newline="")
        reader, rows, line = csv.reader(text, delimiter=self.delimiter), [], first_line
        with _long_fields(lambda: line):
            for cells in reader:
                if "".join(cells).strip():
                    if len(cells) < self.filled or "".join(cells[self.width :]).strip():
                        cause = (
                            "is the line or the file cut short?"
                            if len(cells) < self.filled
                            else f"is a {self.delimiter!r} in a value not quoted?"
                        )
                        raise csv.Error(
                            f"{len(cells)} fields, but the header has {self.width}; {cause}"
                        )
                    rows.append((line, cells))
                line = first_line + reader.line_num
        return rows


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


def _as_text(cells: list[str], name: str, locate: Callable[[int], str]) -> Arrow:
    try:
        return pa.array(cells, pa.string())
    except (UnicodeError, pa.ArrowException):
        row = next(i for i, cell in enumerate(cells) if re.search("[\udc80-\udcff]", cell))
        raise InputError(
            f"{locate(row)}, column {name!r}: the text is not UTF-8; {_ENCODING_HINT}"
        ) from None
