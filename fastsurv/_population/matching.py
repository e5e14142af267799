"""Each record's place in a rate table: its age, its date and its class."""

from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np

from fastsurv._errors import InputError, RowError, plain_name, unknown
from fastsurv._population.rate_table import RateTable, key_of
from fastsurv._records.calendar import numbers_of
from fastsurv._records.labels import cross
from fastsurv._records.records import Records, callers_rows
from fastsurv._records.values import bad_value, first, show
from fastsurv._records.words import code_of
from fastsurv._request import Request
from fastsurv._request.roles import DATE
from fastsurv._runtime.arrays import code_type, in_shares, looked_up
from fastsurv._sources.arguments import column_names, is_streamed
from fastsurv._types import Array, ColumnLike, Label

AGE = "age"
_OLDEST_AT_START = 130
_CENTURY = 100  # a date so long after a table's years is no year at all


class Matcher(NamedTuple):
    rates: RateTable
    recodings: tuple[Mapping[Label, Label], ...]  # for each of the table's ``by``
    knows_rows: bool = True

    @classmethod
    def of(
        cls, request: Request, rates: Any, age: ColumnLike, date: ColumnLike, match: Any
    ) -> tuple[Request, "Matcher"]:
        """Also the request, with the columns that are needed."""
        if not isinstance(rates, RateTable):
            raise InputError(
                f"rates must be a fastsurv.RateTable, not {type(rates).__name__}; make one with "
                "RateTable(frame_or_path)"
            )
        if age is None:
            raise InputError("age is needed: the column of each record's age in years at time 0")
        date = date_of(request, date)
        if date is None and (request.period or (rates.years is not None and rates.years.size > 1)):
            raise InputError("date is needed: the column of the date or decimal year at time 0")
        columns, recodings = by_columns(rates, match, request.data)
        numbers = ((AGE, age), *[(DATE, date)] * (date is not None))
        request = request._replace(numbers=numbers, labels=tuple(columns.items()), is_bare=False)
        return request, cls(rates, recodings, request.id is None or not is_streamed(request.data))

    def places(self, records: Records, workers: int | None) -> tuple[Array, Array, Array]:
        try:
            age = numbers_of(records, AGE)
            date = numbers_of(records, DATE) if DATE in records.extra else None
            with callers_rows(records.rows):
                self._check_ages(records.name(AGE), age, workers)
                date = self._dates(records.name(DATE), date, age.size, workers)
                return age, date, self._classes(records, workers)
        except RowError as error:
            if self.knows_rows:
                raise
            raise InputError(f"{error.column}: {error.problem}") from None

    def _check_ages(self, name: str, age: Array, workers: int | None) -> None:
        youngest = self.rates.ages[0]
        if (row := _outside(age, youngest, _OLDEST_AT_START, workers)) is None:
            return
        if age[row] > _OLDEST_AT_START:
            typical = np.median(age[age > 0])
            guess = "days, divide by 365.25" if typical > 1500 else "months, divide by 12"
            hint = f"If the column is in {guess}"
            hint = hint if typical > _OLDEST_AT_START else "If it means unknown, make it missing"
            hint = "It looks like a year of birth" if 1850 < typical < 2100 else hint
            raise bad_value(name, age, row, f"is no age in years. {hint}")
        raise bad_value(name, age, row, f"is below the rate table's first age, {youngest:g}")

    def _dates(self, name: str, date: Array | None, n: int, workers: int | None) -> Array:
        """A table of one year, or none, holds at any date."""
        years = self.rates.years
        if date is None:
            return np.broadcast_to(0.0, n)
        is_dated = years is not None and years.size > 1
        low, high = (years[0], years[-1] + _CENTURY) if is_dated else (0, 9999)  # type: ignore[index]
        if (row := _outside(date, low, high, workers)) is None:
            return date
        span = f"the rate table's years, {years[0]:g} to {years[-1]:g}" if is_dated else "all years"  # type: ignore[index]
        hint = "Extend the table, or leave such records out with where"
        hint = hint if 1800 < date[row] < 2200 else "A number in this column is a decimal year"
        raise bad_value(name, date.round(3), row, f"is outside {span}. {hint}")

    def _classes(self, records: Records, workers: int | None) -> Array:
        roles = [_role(name) for name in self.rates.by]
        if not roles:
            return np.broadcast_to(0, records.time.size)
        codes, levels = cross([records.extra[role] for role in roles], workers, None)
        known, places = {key_of(own): i for i, own in enumerate(self.rates.labels)}, []
        for code, own in enumerate(levels.labels()):
            given: Any = own if len(roles) > 1 else (own,)
            meant = [r.get(code_of(v), v) for r, v in zip(self.recodings, given, strict=True)]
            if (place := known.get(key_of(meant))) is None:
                raise self._unmatched(records, first(codes == code), given, key_of(meant))
            places.append(place)
        return looked_up(np.array(places, code_type(len(known))), codes, workers)

    def _unmatched(self, records: Records, row: int, given: Any, key: Any) -> RowError:
        by, listed = self.rates.by, zip(*self.rates.labels, strict=True)
        for name, value, code, labels in zip(by, given, key, listed, strict=True):
            if code not in key_of(labels):
                shown = list(dict.fromkeys(labels))
                return RowError(
                    records.name(_role(name)),
                    row,
                    f"{show(value)} is not among the rate table's {name!r}, which has "
                    f"{shown[:10]}. Say what each code means, as in "
                    f"match={{{name!r}: {{{show(value)}: ...}}}}",
                )
        names = " and ".join(records.name(_role(name)) for name in by)
        return RowError(names, row, f"the rate table has no rates for the combination {given}")


def _role(name: Label) -> str:
    return f"match[{name!r}]"


def _outside(values: Array, low: float, high: float, workers: int | None) -> int | None:
    def is_within(rows: slice) -> bool:
        return low <= values[rows].min() and values[rows].max() <= high

    if in_shares(is_within, values.size, workers):
        return None
    return first(~((values >= low) & (values <= high)))


def date_of(request: Request, date: ColumnLike) -> ColumnLike:
    """By default the start of a pair of dates."""
    columns = request.roles().columns
    return columns.get("start") if date is None and "start[1]" not in columns else date


def by_columns(
    rates: RateTable, match: Any, data: Any
) -> tuple[dict[str, ColumnLike], tuple[dict[Label, Label], ...]]:
    """The records' column for each of the table's, by role; and what its codes mean."""
    if not isinstance(match, Mapping | None):
        raise InputError(
            'match must map the rate table\'s columns to the records\', as in {"sex": "gender"}'
        )
    for name in match or ():
        if name not in rates.by:
            raise unknown("column of the rate table in match", name, rates.by)
    columns, recodings = {}, []
    own: Any
    codes: Any
    for name in rates.by:
        own, codes = (match or {}).get(name, name), {}
        if isinstance(own, Mapping):
            own, codes = name, own
        elif isinstance(own, tuple) and len(own) == 2 and isinstance(own[1], Mapping):
            own, codes = own
        if own is name and not is_streamed(data):
            names = () if data is None else column_names(data)
            if name not in names:
                alike = [f"{n!r}" for n in names if plain_name(n) == plain_name(name)] or ["column"]
                raise InputError(
                    f"the rates differ by {name!r}, but the records have no column of that name; "
                    f"give theirs, as in match={{{name!r}: {alike[0]}}}"
                )
        columns[_role(name)] = own
        recodings.append({code_of(code): label for code, label in codes.items()})
    return columns, tuple(recodings)
