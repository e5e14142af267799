"""Checking delimited text 64 bytes at a time, with a bit for each byte.

A running exclusive-or of the quotes marks what is quoted (Langdale and Lemire 2019):

    text      1,"a,b",2
    quotes    ..1...1..
    inside    ..1111...
"""

import numpy as np

from fastsurv._kernels.jit import inline, kernel
from fastsurv._kernels.memory import count_bits, places_of_byte
from fastsurv._types import Array

WORD = 64
_ONE, _TOP = np.uint64(1), np.uint64(63)


@inline
def _after(bits: np.uint64, earlier: np.uint64) -> np.uint64:
    """The places that follow the marked ones, in this word or at the end of the one before."""
    return (bits << _ONE) | (earlier >> _TOP)


@kernel
def plain_lines(text: Array, tail: Array, delimiter: int) -> tuple[int, bool]:
    """The number of lines if each is one record, or else -1; and whether 0x stands anywhere.

    ``text`` is whole words, and ``tail`` one more, padded with zeros after the last line feed.
    """
    none = np.uint64(0)
    lines = odd = hexadecimal = inside = returns = zeros = none
    edges = ~none
    for at in range(0, text.size + 1, WORD):
        data, i = (text, np.uint64(at)) if at < text.size else (tail, none)
        feeds, quotes = places_of_byte(data, i, 10), places_of_byte(data, i, 34)
        own_returns, own_zeros = places_of_byte(data, i, 13), places_of_byte(data, i, 48)
        own_edges = feeds | quotes | places_of_byte(data, i, delimiter)
        own = quotes
        for shift in (1, 2, 4, 8, 16, 32):
            own ^= own << np.uint64(shift)
        inside = own ^ (none - (inside >> _TOP))
        odd |= feeds & inside  # a value that spans lines
        odd |= quotes & inside & ~_after(own_edges, edges)  # a quote in the midst of a value
        odd |= _after(own_returns, returns) & ~feeds  # a line that ends with a return alone
        letters = places_of_byte(data, i, 120) | places_of_byte(data, i, 88)
        hexadecimal |= _after(own_zeros, zeros) & letters
        lines += count_bits(feeds)
        edges, returns, zeros = own_edges, own_returns, own_zeros
    return -1 if odd else np.int64(lines), hexadecimal != none  # type: ignore[return-value]
