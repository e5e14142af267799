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
def scan_lines(text: Array, tail: Array, delimiter: int) -> tuple[int, int, np.uint64, bool, bool]:
    """The number of line feeds, or -1 unless every quote opens or closes a value.

    Then the last word that ends a record, by its place and its bits; whether a value spans lines;
    and whether 0x stands anywhere. ``text`` is whole words, and ``tail`` one more, padded with 0.
    """
    none = np.uint64(0)
    lines = odd = hexadecimal = inside = returns = zeros = spans = closing = loose = last = none
    edges, last_at = ~none, 0
    for at in range(0, text.size + 1, WORD):
        data, i = (text, np.uint64(at)) if at < text.size else (tail, none)
        feeds, quotes = places_of_byte(data, i, 10), places_of_byte(data, i, 34)
        own_returns, own_zeros = places_of_byte(data, i, 13), places_of_byte(data, i, 48)
        own_edges = feeds | quotes | places_of_byte(data, i, delimiter)
        own = quotes
        for shift in (1, 2, 4, 8, 16, 32):
            own ^= own << np.uint64(shift)
        inside = own ^ (none - (inside >> _TOP))
        spans |= feeds & inside
        if feeds & ~inside:
            last_at, last = at, feeds & ~inside
        loose |= _after(quotes & ~inside, closing) & ~(own_edges | own_returns)  # as in "a"b
        closing = quotes & ~inside
        odd |= quotes & inside & ~_after(own_edges, edges)  # a quote in the midst of a value
        odd |= _after(own_returns, returns) & ~feeds  # a line that ends with a return alone
        letters = places_of_byte(data, i, 120) | places_of_byte(data, i, 88)
        hexadecimal |= _after(own_zeros, zeros) & letters
        lines += count_bits(feeds)
        edges, returns, zeros = own_edges, own_returns, own_zeros
    found = -1 if odd or (spans and loose) else np.int64(lines)
    return int(found), last_at, last, bool(spans), bool(hexadecimal)
