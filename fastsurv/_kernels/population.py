"""Records on their way through a rate table, added up on a grid of times.

A record's follow-up falls into *pieces* of at most a year, in each of which its rate r is constant
and its weight is u exp(r (t - m)), with m near the piece's middle. Interpolating in r,

    exp(r (t - m)) = Σ_k L_k(r) exp(-ρ_k m) × exp(ρ_k t)

to 1e-11, for eight Chebyshev nodes ρ from 0 to 1 a year. The last factor is the same for every
record. So a piece adds eight numbers where it ends and takes them off where it starts, and a
running sum gives the total weight at every time. A record's cost follows its years, not its days.
"""

from typing import NamedTuple

import numpy as np

from fastsurv._kernels.exponential import exponential
from fastsurv._kernels.jit import aligned_words, allocating_kernel, apart, inline
from fastsurv._kernels.lanes import load_like, store, zeros
from fastsurv._types import Array

N_NODES = 8
FASTEST = 1.0  # a year. A piece with a higher rate is added at each time of the grid instead.
HEAVIEST = 10.0  # So is one past this cumulative hazard, whose round-off would stay in the sum.
ANCHORS = 32  # the values of m in a year
_POINTS = -np.cos(np.pi * np.arange(N_NODES) / (N_NODES - 1))
NODES = FASTEST * (_POINTS + 1) / 2
_LAGRANGE = np.linalg.inv(np.vander(_POINTS))  # [falling power, node]
_TILE = 256
_ONE = np.uint64(1)


class Axis(NamedTuple):
    edges: Array  # in years, and then infinity
    guide: Array  # the band that holds each whole year from the first edge


class Lexis(NamedTuple):
    ages: Axis
    years: Axis
    rates: Array  # [class, age, year], per year


class People(NamedTuple):
    age: Array
    date: Array
    kind: Array  # the class in the table
    time: Array
    entry: Array  # negative if there is none; empty if nobody has one
    multiple: Array  # empty for 1


class Grid(NamedTuple):
    time: Array
    guide: Array  # the first time in or after each of some equal bins
    bins_per_unit: float
    per_year: float  # units of time
    falling: Array  # [anchor, node]: exp(-ρ m); empty if no weights are wanted
    rising: Array  # [time, node]: exp(ρ t)


class Totals(NamedTuple):
    weight: Array  # [curve, time]: of those who entered before that time, and leave after it
    expected: Array  # [curve, time]: deaths since the time before
    hazard: Array  # [exit | entry, record]: each one's cumulative hazard


class _Pieces(NamedTuple):
    """Each starts where the one before it ends, so a record opens with one that weighs nothing."""

    end: Array
    rate: Array
    hazard: Array  # at the end
    multiple: Array
    slot: Array  # the first time of the grid at or after the end
    anchor: Array
    weight: Array  # at the anchor


class _Changes(NamedTuple):
    """By slot: what is in the sums before it, and not from it on."""

    nodes: Array  # [slot, node]
    rates: Array  # [slot, rate | rate × time]


_Scratch = tuple[_Pieces, _Changes, Array]


@inline
def _band(axis: Axis, value: float) -> np.uint64:
    band = np.uint64(axis.guide[np.uint64(min(value - axis.edges[0], axis.guide.size - 1.0))])
    while axis.edges[band + _ONE] <= value:
        band += _ONE
    return band


@inline
def _slot(grid: Grid, time: float) -> np.uint64:
    own = np.uint64(np.int64(time * grid.bins_per_unit))
    slot = np.uint64(grid.guide[own])
    slot += np.uint64(grid.time[slot] < time)
    if grid.time[slot] < time:
        last = np.uint64(grid.guide[own + _ONE])
        while slot < last:
            middle = (slot + last) >> _ONE
            slot, last = (middle + _ONE, last) if grid.time[middle] < time else (slot, middle)
    return slot


@inline
def _add_rates(pieces: _Pieces, n: int, grid: Grid, changes: Array) -> None:
    before = 0.0
    for i in range(np.uint64(n)):  # by itself, so that no store waits for its address
        pieces.slot[i] = _slot(grid, pieces.end[i])
    for i in range(np.uint64(n)):
        slot, rate = np.uint64(pieces.slot[i]), pieces.rate[i + _ONE] * pieces.multiple[i + _ONE]
        changes[slot, 0] += before - rate
        changes[slot, 1] += (before - rate) * pieces.end[i]
        before = rate


@inline
def _weigh(pieces: _Pieces, n: int, year: float) -> bool:
    """Whether any piece is left out, with a weight of 0, for its rate or its hazard."""
    end, rate, hazard, multiple, _, anchor, weight = pieces
    any_odd = False
    for i in range(np.uint64(n)):
        j = i + _ONE
        middle = np.rint((end[i] + end[j]) * (year * ANCHORS / 2))
        is_odd = (rate[j] > FASTEST) | (hazard[j] > HEAVIEST)
        own = multiple[j] * exponential(hazard[j] + rate[j] * (middle / ANCHORS - end[j] * year))
        anchor[j], weight[j] = np.int32(middle), 0.0 if is_odd else own
        any_odd |= is_odd
    return any_odd


@inline
def _add_nodes(pieces: _Pieces, n: int, grid: Grid, changes: Array) -> None:
    before = zero = zeros(8)
    for i in range(np.uint64(n)):
        x, own = pieces.rate[i + _ONE] * (2 / FASTEST) - 1, load_like(_LAGRANGE, 0, zero)
        for power in range(1, N_NODES):
            own = own * x + load_like(_LAGRANGE, power * N_NODES, zero)
        falling = load_like(grid.falling, pieces.anchor[i + _ONE] * N_NODES, zero)
        own, at = own * (falling * pieces.weight[i + _ONE]), pieces.slot[i] * N_NODES
        store(changes, at, load_like(changes, at, zero) + (before - own))
        before = own


@apart
def _add_pieces(pieces: _Pieces, n: int, grid: Grid, changes: _Changes, weight: Array) -> None:
    """Those from 1 to n - 1. The last becomes piece 0, of which only the end counts."""
    end, rate, hazard, multiple = pieces[:4]
    end[n] = rate[n] = hazard[n] = multiple[n] = 0.0
    _add_rates(pieces, n, grid, changes.rates)
    if grid.falling.size:
        any_odd = _weigh(pieces, n, 1 / grid.per_year)
        _add_nodes(pieces, n, grid, changes.nodes)
        for i in range(1, n if any_odd else 0):
            if multiple[i] and not pieces.weight[i]:
                for j in range(pieces.slot[i - 1], pieces.slot[i]):
                    since = (grid.time[j] - end[i]) / grid.per_year
                    weight[j] += multiple[i] * exponential(hazard[i] + rate[i] * since)
    end[0] = end[n - 1]


@inline
def _put(pieces: _Pieces, n: int, end: float, rate: float, hazard: float, multiple: float) -> int:
    at = np.uint64(n)
    pieces.end[at], pieces.rate[at] = end, rate
    pieces.hazard[at], pieces.multiple[at] = hazard, multiple
    return n + 1


@apart
def _follow_curve(
    table: Lexis, people: People, rows: tuple[int, int], grid: Grid, scratch: _Scratch, out: Totals
) -> None:
    (pieces, changes, weight), n, per_year = scratch, 1, grid.per_year
    ages, years, year = table.ages.edges, table.years.edges, 1 / grid.per_year
    pieces.end[0] = 0.0
    for i in range(np.uint64(rows[0]), np.uint64(rows[1])):
        age, date, leaves = people.age[i], people.date[i], people.time[i]
        multiple = people.multiple[i] if people.multiple.size else 1.0
        entry = people.entry[i] if people.entry.size else -1.0
        enters = grid.time[0] if entry < 0 else entry
        rates = table.rates[np.uint64(people.kind[i])]
        a, y, time, hazard = _band(table.ages, age), _band(table.years, date), 0.0, 0.0
        birthday, new_year = (ages[a + _ONE] - age) * per_year, (years[y + _ONE] - date) * per_year
        stop, share = enters, 0.0  # the way to its entry counts only for its hazard
        while True:
            rate, end = rates[a, y], min(min(birthday, new_year), min(time + per_year, stop))
            hazard, time = hazard + rate * year * (end - time), end
            if share:
                n = _put(pieces, n, time, rate, hazard, share)
            elif time == stop:
                out.hazard[1, i], stop, share = hazard, leaves, multiple
                n = _put(pieces, n, time if entry < 0 else np.nextafter(time, np.inf), 0, 0, 0)
            if n == _TILE:
                _add_pieces(pieces, n, grid, changes, weight)
                n = 1
            if time >= leaves:
                break
            if time == birthday:
                a += _ONE
                birthday = (ages[a + _ONE] - age) * per_year
            if time == new_year:
                y += _ONE
                new_year = (years[y + _ONE] - date) * per_year
        out.hazard[0, i] = hazard
    _add_pieces(pieces, n, grid, changes, weight)


@apart
def _sweep(grid: Grid, changes: _Changes, sums: Array, weight: Array, expected: Array) -> None:
    """Backwards, so that sums grow from nothing. It leaves ``changes`` at zero."""
    rate, sums[:] = 0.0, 0.0
    for j in range(grid.time.size - 1, 0, -1):
        time, (step, timed) = grid.time[j - 1], changes.rates[j]
        expected[j] = (rate * (grid.time[j] - time) + (timed - step * time)) / grid.per_year
        rate += step
        for k in range(N_NODES if grid.falling.size else 0):
            sums[k] += changes.nodes[j, k]
            weight[j - 1] += sums[k] * grid.rising[j - 1, k]
    changes.rates[:], changes.nodes[:] = 0.0, 0.0


@allocating_kernel
def follow(table: Lexis, people: People, starts: Array, grid: Grid, out: Totals) -> None:
    """Curve c has the people from ``starts[c]``. ``out`` must start at zero."""
    real, whole = np.zeros((5, _TILE + 8)), np.zeros((2, _TILE + 8), np.int32)
    pieces = _Pieces(real[0], real[1], real[2], real[3], whole[0], whole[1], real[4])
    size = grid.time.size if grid.falling.size else 0
    nodes = aligned_words(size * N_NODES).view(np.float64).reshape(size, N_NODES)
    nodes[:] = 0.0
    changes, sums = _Changes(nodes, np.zeros((grid.time.size, 2))), np.zeros(N_NODES)
    for c in range(starts.size - 1):
        if starts[c] < starts[c + 1]:
            rows, scratch = (starts[c], starts[c + 1]), (pieces, changes, out.weight[c])
            _follow_curve(table, people, rows, grid, scratch, out)
            _sweep(grid, changes, sums, out.weight[c], out.expected[c])
