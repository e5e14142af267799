"""The general population's death rates, checked cell by cell."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from fastsurv._errors import InputError, plain_name, warn
from fastsurv._population.layouts import PROBABILITY, RATE, SURVIVAL, Layout, Rows, rows_of
from fastsurv._records.words import code_of
from fastsurv._results import Result, format_value, label_array
from fastsurv._types import Array, Columns, Label

OLDEST = 150  # years; nobody's age, nor any follow-up, is longer
_HIGHEST_RATE = 20  # a year: a mean life of 18 days
_SPARSE_AGE = 90  # from here on, a population may have had nobody to count
_LATEST_YEAR = 9999
_OVER_A_BAND = ("qx", "nqx", "px", "npx")


@dataclass(frozen=True, eq=False, repr=False, init=False)
class RateTable(Result):
    """Death rates by age, calendar year and any other columns.

    A row holds from its age and year to the next listed, and the last holds on. So the rows may be
    single years or bands, given by their first year or as text such as ``1-4`` and ``110+``. The
    Human Mortality Database's text files and Stata's ``popmort`` need no column names.

    Parameters
    ----------
    source : frame, mapping, path or File
        The table. A mapping from labels to paths gives a file for each sex.
    age, year : str, optional
        The columns; by default ``age`` and ``year``, or ``_age`` and ``_year``. A table without
        years holds in all.
    rate, probability, survival : str, optional
        One column: of deaths per person-year, of the probability of dying within a year, or of
        that of surviving it. By default ``rate``, ``mx``, ``probability``, ``qx`` or popmort's
        ``prob``.
    by : str or list of str, optional
        Further columns, which the records have too; by default ``sex``, if there is one.

    Attributes
    ----------
    rates : ndarray
        ``[class, age, year]``, per person-year, for the ``labels``, ``ages`` and ``years``.

    Examples
    --------
    >>> import fastsurv as fs
    >>> fs.RateTable({"age": [0, 70], "rate": [0.02, 0.08]}).rates.ravel()  # made up
    array([0.02, 0.08])
    """

    by: tuple[Label, ...]
    labels: tuple[tuple[Label, ...], ...]  # of each class, in the columns ``by``
    ages: Array
    years: Array | None
    rates: Array
    _edge_rows = 3

    def __init__(
        self,
        source: Any,
        *,
        age: str | None = None,
        year: str | None = None,
        rate: str | None = None,
        probability: str | None = None,
        survival: str | None = None,
        by: str | Sequence[str] | None = None,
    ) -> None:
        given = {"age": age, "year": year, "by": by}
        given |= {RATE: rate, PROBABILITY: probability, SURVIVAL: survival}
        layout, rows = rows_of(
            source, {name: own for name, own in given.items() if own is not None}
        )
        cells, values = _arranged(layout, rows)
        rates = _as_rates(cells, _without_gaps(cells, values))
        for own in (cells.ages, cells.years, rates):
            own.flags.writeable = False
        years = None if layout.year is None else cells.years
        vars(self).update(
            by=layout.by, labels=cells.labels, ages=cells.ages, years=years, rates=rates
        )

    def _title(self) -> str:
        spans = [("ages", self.ages), ("years", self.years)]
        shown = ", ".join(
            f"{name} {own[0]:g} to {own[-1]:g}" for name, own in spans if own is not None
        )
        by = ", by " + " and ".join(map(format_value, self.by)) if self.by else ""
        return f"Death rates per person-year, {shown}{by}"

    def _columns(self) -> Columns:
        kind, age, year = np.indices(self.rates.shape).reshape(3, -1)
        each = map(label_array, zip(*self.labels, strict=True))
        columns = {str(name): own[kind] for name, own in zip(self.by, each, strict=True)}
        columns["age"] = self.ages[age]
        columns |= {} if self.years is None else {"year": self.years[year]}
        return columns | {"rate": self.rates.ravel()}


class _Cells(NamedTuple):
    """A table's axes, by which its cells are named."""

    layout: Layout
    labels: tuple[Any, ...]
    ages: Array
    years: Array

    def name(self, cell: Any) -> str:
        kind, age, year = np.unravel_index(cell, self.shape)
        parts = [f"{n} {own!r}" for n, own in zip(self.layout.by, self.labels[kind], strict=True)]
        parts += [f"age {self.ages[age]:g}", f"year {self.years[year]:g}"]
        return ", ".join(parts[:-1] if self.layout.year is None else parts)

    @property
    def shape(self) -> tuple[int, int, int]:
        return len(self.labels), self.ages.size, self.years.size

    def refuse(self, bad: Array, values: Array, problem: str) -> None:
        if bad.any():
            cell, n = bad.argmax(), int(np.count_nonzero(bad))
            more = f" ({n:,} cells are so)" * (n > 1)
            raise InputError(
                f"the rate table has {values.flat[cell]:g} at {self.name(cell)}{more}. {problem}"
            )


def _check_steps(name: str, edges: Array, is_band: Array) -> None:
    """Among single years, a longer step is a gap, unless its row is written as a band."""
    steps = np.diff(edges)
    wide = np.flatnonzero((steps > 1) & ~is_band[:-1])
    if not wide.size or np.count_nonzero(steps == 1) <= max(steps.size / 2, 2):
        return
    if name == "age" and wide.size == steps.size - wide[0] and (steps[wide] == 5).all():
        return  # the oldest are in bands
    lost = f"the rate table has no rows for the {name} {edges[wide[0]] + 1:g}"
    if wide.size == 1 or (steps[wide] == 2).all():
        raise InputError(f"{lost}; if the one before is to hold on, repeat its rows")
    warn(f"{lost}, and has {wide.size - 1:,} more such gaps; in each, the rates before hold on")


def _edges(name: str, bands: Array, most: int) -> tuple[Array, Array]:
    """The distinct starts, and each row's place among them."""
    edges, place = np.unique(bands[:, 0], return_inverse=True)
    if edges[-1] > most:
        raise InputError(f"the rate table has the {name} {edges[-1]:g}; give its {name}s in years")
    _check_steps(name, edges, np.isin(np.arange(edges.size), place[~np.isnan(bands[:, 1])]))
    following, last = np.append(edges[1:], np.nan)[place], bands[:, 1]
    if (odd := (last + 1 < following) | (last > following) | (last < bands[:, 0])).any():
        row = odd.argmax()
        raise InputError(
            f"the rate table has the {name}s {bands[row, 0]:g}-{last[row]:g}, but the next start "
            f"at {following[row]:g}; bands must neither overlap nor leave a gap"
        )
    return edges, place


def _arranged(layout: Layout, rows: Rows) -> tuple[_Cells, Array]:
    (ages, age), (years, year) = (
        _edges("age", rows.age, OLDEST),
        _edges("year", rows.year, _LATEST_YEAR),
    )
    labels, places = {}, []  # type: ignore[var-annotated]
    for own in rows.classes.levels.labels():  # two spellings of one label are one class
        places.append(labels.setdefault(key_of(own), (len(labels), own))[0])
    cells = _Cells(layout, tuple(own for _, own in labels.values()), ages, years)
    cell = np.ravel_multi_index((np.array(places)[rows.classes.codes], age, year), cells.shape)
    found, counts = np.unique(cell, return_counts=True)
    if counts.max() > 1:
        hint = f"; if they differ in any of {list(layout.others)[:10]}, name it in by or as year"
        raise InputError(
            f"the rate table has {counts.max()} rows for {cells.name(found[counts.argmax()])}"
            + hint * bool(layout.others)
        )
    if n_lost := int(np.prod(cells.shape)) - found.size:
        lost = np.append(found != np.arange(found.size), True).argmax()
        raise InputError(
            f"the rate table has no row for {cells.name(lost)}"
            + f", nor for {n_lost - 1:,} other cells" * (n_lost > 1)
            + "; each class needs every age and year that is listed"
        )
    return cells, rows.value[np.argsort(cell)].reshape(cells.shape)


def _without_gaps(cells: _Cells, values: Array) -> Array:
    """Published tables end with a probability of 1, or with blanks where nobody lived so long."""
    gaps, kind, is_old = np.isnan(values), cells.layout.kind, cells.ages[:, None] >= _SPARSE_AGE
    is_held = gaps & is_old & cells.layout.is_hmd
    if kind != RATE and (values[:, -1] == (kind == PROBABILITY)).all():
        is_held[:, -1] = is_old[-1]
    is_held[:, 0] = False
    if (gaps > is_held).any():
        raise InputError(
            f"the rate table's value is missing at {cells.name((gaps > is_held).argmax())}"
        )
    if not is_held.any():
        return values
    warn(
        f"{np.count_nonzero(is_held):,} cells at the oldest ages give no rate, such as "
        f"{cells.name(is_held.argmax())}; there the rate of the age before holds on"
    )
    known = np.where(is_held, 0, np.arange(cells.ages.size)[:, None])
    return np.take_along_axis(values, np.maximum.accumulate(known, axis=1), axis=1)


def _check_yearly(cells: _Cells) -> None:
    layout = cells.layout
    if plain_name(layout.values[0]) in _OVER_A_BAND and (np.diff(cells.ages) > 1).any():
        problem = (
            f"in a table with bands of age, {layout.values[0]!r} is usually the probability over a "
            "whole band, and a yearly one is needed. Use the table's death rates, mx"
        )
        if not layout.is_named:
            raise InputError(f"{problem}; or if it is yearly, name it as probability")
        warn(problem)


def _as_rates(cells: _Cells, values: Array) -> Array:
    kind, scaled = cells.layout.kind, "If it is per 1,000 or 100,000, divide the column by that"
    young = max(int(np.searchsorted(cells.ages, 30, "right")) - 1, 0)
    is_young = (np.arange(cells.ages.size) == young)[:, None] & (cells.ages[young] < 80)
    if kind == RATE:
        cells.refuse(values < 0, values, "A rate cannot be negative")
        cells.refuse(
            values > _HIGHEST_RATE, values, f"No rate per person-year is so high. {scaled}"
        )
        if is_young.any() and 0.9 < np.median(values[:, young]) < 1:
            warn(
                f"the rate table has a rate near 1 at {cells.name(young * cells.years.size)}; if "
                "the column holds the probability of surviving a year, name it as survival"
            )
        if (is_high := (values > 1) & (cells.ages[:, None] < 75)).sum() > values.size / 50:
            warn(
                f"the rate table has over one death a person-year at {cells.name(is_high.argmax())}"
                "; if the column is per 100 or 1,000, divide it by that"
            )
        rates = values
    else:
        _check_yearly(cells)
        rule = "A probability is from 0 to 1, and nobody may be sure to die"
        dying = values if kind == PROBABILITY else 1 - values
        other = SURVIVAL if kind == PROBABILITY else PROBABILITY
        cells.refuse((dying < 0) | (dying > 1), values, f"{rule}. {scaled}")
        if is_young.any() and np.median(dying[:, young]) > 0.5:
            what = "surviving" if kind == PROBABILITY else "dying within"
            swap = f"That looks like the probability of {what} a year; name the column as {other}"
            cells.refuse(is_young & (dying > 0.5), values, swap)
        cells.refuse(dying > -np.expm1(-_HIGHEST_RATE), values, rule)
        rates = 0 - (np.log1p(-values) if kind == PROBABILITY else np.log(values))
    if cells.ages[-1] >= 80 and 0 < rates.max() < 0.005:
        warn(
            f"no rate in the table is above {rates.max():.2g}, even at age {cells.ages[-1]:g}. "
            "If they are per day, as in R's rate tables, multiply them by 365.25"
        )
    return rates


def key_of(labels: Any) -> tuple[Label, ...]:
    """A class, however its labels are spelt: 1 is "1", and "Male" is "male"."""
    return tuple(map(code_of, labels))
