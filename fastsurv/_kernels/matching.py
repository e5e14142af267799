"""Finding the rows of a text column that hold one short word, straight from its memory."""

import numpy as np

from fastsurv._kernels.jit import inline, kernel
from fastsurv._kernels.memory import word_at
from fastsurv._types import Array

LONGEST = 7  # bytes, so that the one after it is in the same word
_BYTE, _LOW, _EIGHT = np.uint64(255), np.uint64(0xFFFFFFFF), np.uint64(8)


@inline
def _may_be_space(byte: np.uint64) -> bool:
    return (byte & _BYTE) - np.uint64(33) > np.uint64(126 - 33)  # type: ignore[return-value]


@inline
def _cell(data: Array, edges: Array | None, i: np.uint64) -> tuple[np.uint64, np.uint64, bool]:
    """Its first eight bytes, its length, and whether only four of those bytes are at hand."""
    if edges is None:  # a view: four bytes of length, and then the text if it has twelve at most
        size = word_at(data, np.uint64(16) * i) & _LOW
        return word_at(data, np.uint64(16) * i + np.uint64(4)), size, bool(size > 12)
    start = np.uint64(edges[i])
    safe = min(start, np.uint64(data.size) - _EIGHT)
    word = word_at(data, safe) >> (_EIGHT * (start - safe) & np.uint64(63))
    return word, np.uint64(edges[i + np.uint64(1)]) - start, False


@kernel
def match_word(data: Array, edges: Array | None, word: np.uint64, length: int, out: Array) -> bool:
    """False if some other row might be the word with spaces around it."""
    bits, doubt = _EIGHT * np.uint64(length), False
    mask = (np.uint64(1) << bits) - np.uint64(1)
    for i in range(np.uint64(out.size)):
        own, size, is_partial = _cell(data, edges, np.uint64(i))
        begins = (own ^ word) & (mask & _LOW if is_partial else mask) == 0
        out[i] = begins & (size == np.uint64(length))
        pads = (is_partial & (length >= 4)) | _may_be_space(own >> bits)
        doubt |= (size > np.uint64(length)) & (_may_be_space(own) | (begins & pads))
    return not doubt
