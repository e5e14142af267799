"""What every format's reader gives, and how it finds the wanted columns."""

import unicodedata
from collections.abc import Callable, Iterator, Mapping, Sequence
from typing import Any, NamedTuple

from fastsurv._errors import InputError, unknown

ROWS_PER_BATCH = 1 << 20
MAX_LINES_ABOVE_HEADER = 200


class Batch(NamedTuple):
    columns: dict[str, Any]  # Arrow arrays, by the names that the caller used
    locate: Callable[[int], str]  # from a row of the batch to its place in the file
    value_labels: Mapping[str, Mapping[Any, str]] = {}
    as_labels: Mapping[str, Any] = {}  # columns that read differently as labels than as numbers
    categoricals: Sequence[str] = ()  # dictionary columns whose order the file declares
    point_by_default: bool = True  # whether 1.234, with nothing else to go by, is a fraction


# A reader does the sequential work as it iterates, and leaves the rest for threads to call.
Batches = Iterator[Callable[[], Batch]]


def numbered_from(first_row: int) -> Callable[[int], str]:
    return lambda row: f"row {first_row + row + 1}"


def plain_name(name: Any) -> str:
    return " ".join(unicodedata.normalize("NFKC", str(name)).split()).strip('"').casefold()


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
