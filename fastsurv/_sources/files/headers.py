"""What every format's reader is asked for and gives, and how it finds the wanted columns."""

import re
from collections.abc import Callable, Collection, Iterator, Mapping, Sequence
from typing import Any, NamedTuple

from fastsurv._errors import InputError, plain_name, unknown
from fastsurv._sources.batch import Raw

ROWS_PER_BATCH = 1 << 20
MAX_LINES_ABOVE_HEADER = 200
GLANCE_ROWS = 100_000

Name = str | int  # a column's name, or its position from 0


class Extent(NamedTuple):
    """What is known of a column, in some rows, before they are read."""

    low: Any
    high: Any
    is_constant: bool  # whether every row has ``low``, which may be None
    is_scale: bool = False  # whether the values have an order other than that of the two


Skips = Callable[[Mapping[Name, Extent], int], bool]  # whether to pass over so many such rows


class Wanted(NamedTuple):
    names: Sequence[Name]  # if there are none, every column is wanted
    optional: Collection[str] = ()  # exact names, to be read if they are there
    glanced: Collection[str] = ()  # those of them that need not be read past GLANCE_ROWS
    # Hints, which let a parser of text give types at once.
    numbers: Collection[Name] = ()
    dates: Collection[Name] = ()
    nulls: Sequence[str] = ()
    # For a format that knows the extents of its parts.
    skips: Skips | None = None
    tested: Collection[Name] = ()

    def from_row(self, row: int, places: Mapping[Name, Any]) -> dict[Name, Any]:
        """Those of the columns that a batch should hold if it starts there."""
        return {n: own for n, own in places.items() if row < GLANCE_ROWS or n not in self.glanced}


class Piece(NamedTuple):
    """Some rows of one file."""

    columns: dict[Name, Raw]  # Arrow arrays, under the names that the caller used
    locate: Callable[[int], str]  # from a row of the piece to its place in the file
    point_by_default: bool = True


# A reader does the sequential work as it iterates, and leaves the rest for threads to call.
Pieces = Iterator[Callable[[], Piece]]


class EmptyFileError(InputError):
    """Not even a header. Among several files, that is no fault."""

    def __init__(self, message: str = "the file is empty") -> None:
        super().__init__(message)


def numbered_from(first_row: int) -> Callable[[int], str]:
    return lambda row: f"row {first_row + row + 1}"


def find_columns(header: Sequence[str], wanted: Wanted) -> dict[Name, int]:
    """Exact names first; then ignoring letter case and stray spaces."""
    if not header:
        raise EmptyFileError
    if not wanted.names:
        names = [own.strip() for own in header]
        return {own if own and names.count(own) == 1 else i: i for i, own in enumerate(names)}
    places: dict[Name, int] = {name: _place(header, name) for name in wanted.names}
    return places | {name: header.index(name) for name in wanted.optional if name in header}


def _place(header: Sequence[str], name: Name) -> int:
    if not isinstance(name, str):
        if not 0 <= name < len(header):
            raise InputError(f"there is no column {name}: the {len(header)} columns count from 0")
        return name
    found = [i for i, own in enumerate(header) if own == name] or [
        i for i, own in enumerate(header) if plain_name(own) == plain_name(name)
    ]
    if not found:
        error = unknown("column", name, [own.strip() for own in header if own.strip()])
        is_garbled = any(re.search("[\ufffd\udc80-\udcff]", own) for own in header)
        hint = '. The header is not UTF-8; name its code page, as in encoding="cp1252"'
        raise InputError(f"{error}{hint * is_garbled}")
    if len(found) > 1:
        raise InputError(f"{len(found)} columns are named {name!r}; rename all but one")
    return found[0]


def header_fit(cells: Sequence[str], wanted: Wanted) -> tuple[int, int]:
    """How much a row looks like the header: the wanted names in it, then its filled cells."""
    names, sought = [plain_name(cell) for cell in cells], named(wanted)
    found = sum(plain_name(name) in names for name in sought)
    return found, 0 if sought and found == len(sought) else sum(map(bool, names))


def named(wanted: Wanted) -> list[str]:
    return [name for name in wanted.names if isinstance(name, str)]


def _is_value(cell: str) -> bool:
    return bool(
        re.fullmatch(r"[-+.]?\d[\d.,:/ T+eE-]*|.*\d.*\b\d{4}|\d\d?[a-zA-Z]{3}\d{4}", cell.strip())
    )


def is_record(cells: Sequence[str], below: Sequence[Sequence[str]]) -> bool:
    """Whether a first row has numbers or dates in most columns where the rows below have them."""
    numeric = [i for i in range(len(cells)) if any(_is_value(r[i]) for r in below if i < len(r))]
    gaps = ("", "na", "n/a", "nan", "null", ".", "?", "--")
    own = [_is_value(cells[i]) for i in numeric if cells[i].strip().lower() not in gaps]
    return any(own) and 2 * sum(own) >= len(own) if below else any(map(_is_value, cells))


def first_full_row(rows: Sequence[Sequence[str]]) -> int:
    """Where a table starts, below any titles and comments."""
    filled = [sum(bool(cell.strip()) for cell in row) for row in rows]
    start = next((i for i, n in enumerate(filled) if 2 * n > max(filled)), 0)
    after = next(
        (i for i in range(start, len(rows)) if not "".join(rows[i]).startswith("#")), start
    )
    return start if after == start or is_record(rows[after], rows[after + 1 :]) else after


def has_header(
    cells: Sequence[str], below: Sequence[Sequence[str]], wanted: Wanted, given: bool | None
) -> bool:
    """``cells`` is the row that looks most like one."""
    sought, names = named(wanted), [cell.strip() for cell in cells if cell.strip()]
    counts_from_zero = names == list(map(str, range(len(names))))  # as pandas writes one
    is_unmatched = not header_fit(cells, wanted)[0] or all(map(str.isdecimal, sought))
    if given is None and sought:
        given = not (is_unmatched and not counts_from_zero and is_record(cells, below))
    if sought and not given:
        raise InputError(
            f"there is no header, so no column is named {sought[0]!r}: the first row is a record. "
            "Give each column by its position, counting from 0, with header=False"
        )
    if given is None and counts_from_zero:
        raise InputError(
            "the first row counts from 0, so it could be a header or a record; "
            "settle it with header=True or header=False"
        )
    return not is_record(cells, below) if given is None else given
