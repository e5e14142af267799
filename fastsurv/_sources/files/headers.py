"""What every format's reader gives, and how it finds the wanted columns."""

from collections.abc import Callable, Iterator, Sequence
from typing import NamedTuple

from fastsurv._errors import InputError, plain_name, unknown
from fastsurv._sources.batch import Raw

ROWS_PER_BATCH = 1 << 20
MAX_LINES_ABOVE_HEADER = 200


class Piece(NamedTuple):
    """Some rows of one file."""

    columns: list[Raw]  # Arrow arrays, under the names that the caller used
    locate: Callable[[int], str]  # from a row of the piece to its place in the file
    point_by_default: bool = True


# A reader does the sequential work as it iterates, and leaves the rest for threads to call.
Pieces = Iterator[Callable[[], Piece]]


def numbered_from(first_row: int) -> Callable[[int], str]:
    return lambda row: f"row {first_row + row + 1}"


def find_columns(header: Sequence[str], wanted: Sequence[str]) -> list[int]:
    """Exact names first; then ignoring letter case and stray spaces."""
    places = []
    for name in wanted:
        found = [i for i, own in enumerate(header) if own == name] or [
            i for i, own in enumerate(header) if plain_name(own) == plain_name(name)
        ]
        if not found:
            error = unknown("column", name, [own.strip() for own in header if own.strip()])
            is_garbled = any("\ufffd" in own for own in header)
            hint = '. The header is not UTF-8; name its code page, as in encoding="cp1252"'
            raise InputError(f"{error}{hint * is_garbled}")
        if len(found) > 1:
            raise InputError(f"{len(found)} columns are named {name!r}; rename all but one")
        places.append(found[0])
    return places


def header_fit(cells: Sequence[str], wanted: Sequence[str]) -> tuple[int, int]:
    """How much a row looks like the header: the wanted names in it, then its filled cells."""
    names = [plain_name(cell) for cell in cells]
    found = sum(plain_name(name) in names for name in wanted)
    return found, 0 if found == len(wanted) else sum(map(bool, names))
