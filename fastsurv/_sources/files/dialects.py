"""Finding the header of delimited text, and what separates its fields."""

import csv
import re
from collections import Counter
from contextlib import suppress
from itertools import islice
from typing import NamedTuple

from fastsurv._errors import InputError, warn
from fastsurv._sources.files.file import WHITESPACE, File
from fastsurv._sources.files.headers import Wanted, first_full_row, has_header, header_fit, named

_USUAL = (",", ";", "\t", "|")


class Dialect(NamedTuple):
    delimiter: str  # one character, or WHITESPACE
    header: list[str]  # with a blank for a column of row names; all blanks if there is no header
    n_lines: int  # above the first record
    sample: list[list[str]]  # the first records


def single_spaced(text: bytes) -> bytes:
    """Aligned columns with one space between them, and none at the ends of a line."""
    signs = (b"  ", b"\t", b"\n ", b"\r ", b" \n", b" \r")
    if not (text.startswith(b" ") or any(sign in text for sign in signs)):
        return text
    parts = text.split(b'"')
    parts[::2] = (re.sub(rb"[ \t]+", b" ", outside) for outside in parts[::2])
    parts[::2] = (re.sub(rb" ?([\r\n]) ?", rb"\1", outside) for outside in parts[::2])
    return b'"'.join(parts).strip(b" ")


def western(text: str) -> str:
    """With bytes that are not UTF-8 read as cp1252, if it has them."""
    with suppress(UnicodeError):
        if re.search("[\udc80-\udcff]", text):
            return text.encode(errors="surrogateescape").decode("cp1252")
    return text


def _rows(
    lines: list[bytes], delimiter: str, most: int | None = None
) -> list[tuple[int, list[str]]]:
    """The rows that are not empty, each with the number of lines up to its end."""
    aligned = delimiter == WHITESPACE
    texts = (
        (single_spaced(own) if aligned else own).decode(errors="surrogateescape") for own in lines
    )
    reader, rows = csv.reader(texts, delimiter=" " if aligned else delimiter), []
    with suppress(csv.Error):
        for cells in islice(reader, most):
            if "".join(cells).strip():
                rows.append((reader.line_num, list(map(western, cells))))
    return rows


def _by_names(
    lines: list[bytes], wanted: Wanted, delimiters: list[str]
) -> tuple[tuple[int, int], int, str]:
    """How well the best row fits as the header, the line where it starts, and its delimiter."""
    best = (-1, 0), 0, delimiters[0]
    for start, line in enumerate(lines):
        for own in sorted(delimiters, key=lambda own: line.count(own.encode()), reverse=True):
            for _, cells in _rows(lines[start:], own, 1):
                if (fit := header_fit(cells, wanted)) > best[0]:
                    best = fit, start, own
        if best[0][0] == len(named(wanted)):
            break
    return best


def _by_shape(lines: list[bytes], delimiters: list[str]) -> tuple[int, str]:
    """The delimiter under which most rows are equally wide, and the first such row's line."""
    best = 0, 0, delimiters[0]
    for own in delimiters:
        if not (rows := _rows(lines, own)):
            continue
        widths = Counter(len(cells) for _, cells in rows)
        width = max(widths, key=lambda w: (widths[w], w))
        fitting = [i for i, (_, cells) in enumerate(rows) if width - len(cells) in (0, 1)]
        if width > 1:
            i = fitting[first_full_row([rows[i][1] for i in fitting])]
            below = sum(len(cells) == width for _, cells in rows[i + 1 :])
            # By a decimal comma, a title with a comma fits as a header, but the header does not.
            is_broken = any(len(cells) != width for _, cells in rows[i + 1 : i + 2])
            if (score := 2 * below + (len(rows[i][1]) == width) + 1 - is_broken) > best[0]:
                best = score, rows[i - 1][0] if i else 0, own
    return best[1:]


def find_dialect(lines: list[bytes], wanted: Wanted, file: File) -> Dialect:
    usual = [file.delimiter] if file.delimiter else list(_USUAL)
    every, n_named = usual + [WHITESPACE] * (not file.delimiter), len(named(wanted))
    fit, start, delimiter = _by_names(lines, wanted, usual) if n_named else ((0, 0), 0, "")
    if fit[0] < n_named and not file.delimiter:  # only now, as a title has spaces too
        aligned = _by_names(lines, wanted, [WHITESPACE])
        if aligned[0][0] == n_named or (aligned[0][0] > fit[0] > -1 and fit[1] < 2):
            fit, start, delimiter = aligned
    if fit[0] < 1 or (fit[0] < n_named and all(map(str.isdecimal, named(wanted)))):
        start, delimiter = _by_shape(lines, every)
    rows = _rows(lines[start:], delimiter)
    if not rows or (fit[0] < max(n_named, 1) and any(b"\0" in line for line in lines)):
        raise InputError(
            "this is not delimited text with a header; if it is another format, pass format="
        )
    (used, cells), below = rows[0], [own for _, own in rows[1:]]
    if not has_header(cells, below, wanted, file.header):
        return Dialect(delimiter, [""] * len(cells), 0, [cells, *below])
    if _has_row_names(cells, below, lines[start + used - 1 :], delimiter):
        cells = ["", *cells]
    return Dialect(delimiter, cells, start + used, below)


def _has_row_names(
    header: list[str], rows: list[list[str]], lines: list[bytes], delimiter: str
) -> bool:
    """R's write.table puts no field above them. ``lines`` start with the header.

    A stray delimiter in each row would look the same, so they must be quoted, or count the rows.
    """
    if not rows or any(
        len(row) != len(header) + 1 for row in rows[:-1] or rows
    ):  # the last may be cut
        return False
    names = [row[0] for row in rows]
    if len(set(names)) < len(names) or not any(row[-1].strip() for row in rows):
        return False
    numbers = [int(name) for name in names if re.fullmatch(r"[0-9]{1,9}", name)]
    is_counted = len(numbers) == len(names) and numbers == sorted(numbers)
    is_counted = is_counted and (numbers[-1] <= len(names) or len(names) >= 20)  # after a filter
    is_aligned = delimiter == WHITESPACE and any(b"  " in line for line in lines)
    if all(line.startswith(b'"') for line in lines[:2]):
        is_sure = is_counted or delimiter != ","
    elif not is_counted or delimiter == "," or (is_aligned and not lines[0].startswith(b" ")):
        return False
    elif delimiter == WHITESPACE and re.search(r"(?i)id$|^no?$|^nr$|subj|pat", header[0]):
        return all(
            row[0] == row[1] for row in rows[:-1] or rows
        )  # else that column does the counting
    else:
        is_sure = delimiter != WHITESPACE or is_aligned
    if not is_sure:
        warn(
            "each row has one field more than the header, and the first is taken for R's row "
            "names. If a value holds the delimiter instead, quote it"
        )
    return True
