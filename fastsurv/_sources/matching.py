"""The rows of a long column of Arrow text that hold a short word, without numbering its labels."""

import sys

import numpy as np

from fastsurv._kernels.matching import LONGEST, match_word
from fastsurv._runtime.arrays import SMALL, for_kernel, in_shares
from fastsurv._sources.arguments import library_of
from fastsurv._sources.containers import is_text, nulls, text_bytes
from fastsurv._types import Array, Arrow, ColumnLike


def rows_with(cells: ColumnLike, text: str, workers: int | None) -> Array | None:
    """None if the column or the word does not allow it, or if some row may be padded."""
    if not (0 < len(text) <= LONGEST and text.isascii() and text == text.strip()):
        return None
    array = _as_arrow(cells) if "pyarrow" in sys.modules and sys.byteorder == "little" else None
    chunks = getattr(array, "chunks", [array])
    if array is None or not is_text(array) or len(array) <= SMALL * len(chunks):
        return None
    out, start = np.empty(len(array), bool), 0
    for chunk in chunks:
        if len(chunk) and not _match(chunk, text, out[start : start + len(chunk)], workers):
            return None
        start += len(chunk)
    return out


def _as_arrow(cells: ColumnLike) -> Arrow | None:
    library = library_of(cells)
    if library == "polars" and getattr(cells, "dtype", None) == sys.modules["polars"].String:
        newest = sys.modules["polars"].CompatLevel.newest()
        return sys.modules["pyarrow"].chunked_array(
            [own.to_arrow(compat_level=newest) for own in cells.get_chunks()]
        )
    if library == "pandas" and str(
        getattr(getattr(cells, "dtype", None), "storage", "")
    ).startswith("pyarrow"):
        return getattr(cells, "array", cells).__arrow_array__()  # type: ignore[union-attr]
    return cells if library == "pyarrow" and hasattr(cells, "type") else None


def _match(chunk: Arrow, text: str, out: Array, workers: int | None) -> bool:
    (data, edges), word = text_bytes(chunk), np.uint64(int.from_bytes(text.encode(), "little"))

    def job(rows: slice) -> bool:
        if isinstance(edges, int):
            return match_word(
                for_kernel(data[edges * rows.start :]), None, word, len(text), out[rows]
            )
        return match_word(
            for_kernel(data), for_kernel(edges[rows.start :]), word, len(text), out[rows]
        )

    if data.size < 8 or not in_shares(job, out.size, workers):
        return False
    if (missing := nulls(chunk)) is not None:
        out &= ~missing
    return True
