"""Delimited text, cut into chunks of whole records."""

import codecs
import io
import re
import sys
from collections.abc import Iterator
from functools import partial
from itertools import chain
from typing import IO

import numpy as np

from fastsurv._errors import InputError
from fastsurv._kernels.lines import WORD, scan_lines
from fastsurv._sources.files.chunks import (
    ENCODING_HINT,
    MAX_RECORD_BYTES,
    Chunk,
    Layout,
    line_count,
)
from fastsurv._sources.files.dialects import find_dialect, single_spaced
from fastsurv._sources.files.file import WHITESPACE, File
from fastsurv._sources.files.headers import MAX_LINES_ABOVE_HEADER, EmptyFileError, Pieces, Wanted
from fastsurv._sources.files.locations import Location, decompressed

CHUNK_BYTES = 1 << 23
LARGE_BYTES = 1 << 19  # a smaller chunk is not worth a kernel, or a try with types
_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
    codecs.BOM_UTF8: "utf-8",
}


def read_text(location: Location, wanted: Wanted, file: File) -> Pieces:
    with decompressed(location.path) as stream:
        blocks = _utf8_blocks(stream, file.encoding)
        head = b""
        for block in blocks:
            head += block
            if len(head) > MAX_RECORD_BYTES or line_count(head) > MAX_LINES_ABOVE_HEADER:
                break
        if not (head := head.removeprefix(codecs.BOM_UTF8)).strip():
            raise EmptyFileError
        ends = b"(?<=\n)|(?<=\r)(?!\n)"
        lines = re.split(ends, head[:MAX_RECORD_BYTES], maxsplit=MAX_LINES_ABOVE_HEADER)
        dialect = find_dialect(lines[:MAX_LINES_ABOVE_HEADER], wanted, file)
        layout, line = Layout.of(dialect, wanted, file, location.name), dialect.n_lines + 1
        blocks = chain([head[sum(map(len, lines[: dialect.n_lines])) :]], blocks)
        for chunk in _whole_records(blocks, layout.delimiter):
            if isinstance(chunk, str):
                raise InputError(f"line {line}: {chunk}")
            if dialect.delimiter == WHITESPACE:
                chunk = chunk._replace(text=single_spaced(bytes(chunk.text)))
            yield partial(layout.piece, chunk, line)
            line += chunk.n_lines


def _next_block(stream: IO[bytes]) -> bytes:
    """If it ends with a line, it need not be copied to join what was left of the one before."""
    if type(stream) is not io.BufferedReader:
        return stream.read(CHUNK_BYTES)
    start = stream.tell()
    stream.seek(start + CHUNK_BYTES)
    size = CHUNK_BYTES + len(stream.readline(min(CHUNK_BYTES // 8, 1 << 16)))
    stream.seek(start)
    return stream.read(size)


def _utf8_blocks(stream: IO[bytes], encoding: str | None) -> Iterator[bytes]:
    """The first is short, since it may be read again to settle a decimal mark."""
    block = stream.read(max(min(CHUNK_BYTES, 1 << 18), 400))
    marked = next((own for mark, own in _MARKS.items() if block.startswith(mark)), None)
    if marked is None and encoding is None and block[:400].count(0) > len(block[:400]) // 4:
        marked = "utf-16-le" if block[1:400:2].count(0) > block[:400:2].count(0) else "utf-16-be"
    encoding = codecs.lookup(marked or encoding or "utf-8").name
    decoder, line = codecs.getincrementaldecoder(encoding)(), 1
    while block:
        if not encoding.startswith("utf-8"):
            try:
                yield (block := decoder.decode(block).encode())
                line += line_count(block)
                decoder.decode(b"", final=not (block := _next_block(stream)))
            except UnicodeError as error:
                line += line_count(block[: getattr(error, "start", 0)].replace(b"\0", b""))
                problem = f"the text is not valid {encoding}, or is cut short"
                raise InputError(f"line {line}: {problem}; {ENCODING_HINT}") from None
        else:
            yield block
            block = _next_block(stream)


def _scanned_chunk(text: bytes, delimiter: str) -> Chunk | None:
    """The whole records of a large text, if its quotes and line ends are regular."""
    stop = text.rfind(b"\n") + 1
    if stop < LARGE_BYTES or sys.byteorder != "little":
        return None
    words = stop - stop % WORD
    tail = np.frombuffer(text[words:stop].ljust(WORD, b"\0"), np.uint8)
    whole = np.frombuffer(text, np.uint8, words)
    n_lines, at, ends, spans, has_hex = scan_lines(whole, tail, ord(delimiter))
    if n_lines < 0 or not ends:
        return None
    end = at + int(ends).bit_length()
    return Chunk(memoryview(text)[:end], n_lines - text.count(b"\n", end), not spans, has_hex, True)


def _whole_records(blocks: Iterator[bytes], delimiter: str) -> Iterator[Chunk | str]:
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
        if chunk := _scanned_chunk(text, delimiter):
            rest = text[len(chunk.text) :]
            yield chunk
        else:
            stop = len(text) - text.endswith(b"\r")  # a line feed may follow in the next block
            if b'"' in text:
                stop = records.match(text, 0, stop).end()  # type: ignore[union-attr]
            else:
                stop = max(text.rfind(b"\n", 0, stop), text.rfind(b"\r", 0, stop)) + 1
            text, rest = text[:stop], text[stop:]
            if text:
                has_hex, is_large = b"0x" in text or b"0X" in text, stop >= LARGE_BYTES
                yield Chunk(text, line_count(text), b'"' not in text, has_hex, is_large)
        if len(rest) > MAX_RECORD_BYTES:
            yield f"a record is longer than {MAX_RECORD_BYTES >> 20} MB; is a quote left open?"
    if rest:
        yield "a quote is never closed; is the file cut short?"
