"""Covariates that a caller gives for a curve, as a fit reads them."""

from collections.abc import Mapping
from numbers import Real
from typing import Any, NamedTuple

import numpy as np

from fastsurv._errors import InputError
from fastsurv._records.bands import band_labels
from fastsurv._records.labels import Levels
from fastsurv._regression.study import Study
from fastsurv._regression.terms import OFFSET, Term, place_of
from fastsurv._request.roles import members
from fastsurv._results import format_value
from fastsurv._sources.arguments import column_names, is_name, library_of
from fastsurv._sources.containers import as_column
from fastsurv._types import Array, Label

MAX_CURVES = 10_000


class Profiles(NamedTuple):
    """A curve each. ``x`` is ``[curve, column]``, centred for the curve's stratum."""

    labels: tuple[Label, ...]
    x: Array
    stratum: Array
    titles: tuple[str, ...]  # what sets each apart from the others
    names_strata: bool


def profiles_of(study: Study, given: Any) -> Profiles:
    terms, table = study.terms, study.table
    columns = _by_name(given, [own.name for own in terms.terms])
    if absent := [own.name for own in terms.terms if own.name not in columns]:
        raise InputError(f"the profiles have no {absent[0]!r}; they need every covariate")
    offset, strata = (
        _named(study, columns, [OFFSET], OFFSET),
        _named(study, columns, members(study.request.columns(), "strata"), "strata"),
    )
    used = {
        name: _cells(name, columns[name])
        for name in [*(t.name for t in terms.terms), *offset, *strata]
    }
    if len(sizes := {len(own) for own in used.values()} - {1}) > 1 or 0 in sizes:
        raise InputError(
            "each column of the profiles must have one value, or one for every profile"
        )
    n = max(sizes, default=1)
    x = np.zeros((n, terms.firsts[-1]))
    for term in terms.terms:
        x[:, term.columns] = [encoded(term, value) for value in used[term.name]]
    if offset and terms.has_offset:
        x[:, terms.n_numbers - 1] = [_number(OFFSET, value) for value in used[offset[0]]]
    labels: list[Label] = (
        given.index.tolist() if library_of(given) == "pandas" and given.ndim == 2 else []
    )
    labels, stratum = labels if len(set(labels)) == n else list(range(n)), np.zeros(n, np.int64)
    varied = [name for name, own in used.items() if len(set(own)) > 1]
    titles = [
        ", ".join(f"{name} {format_value(used[name][i])}" for name in varied) for i in range(n)
    ]
    if table.strata is not None and strata:
        cells = zip(*(used[name] * (n // len(used[name])) for name in strata), strict=True)
        stratum[:] = [_stratum(study, own, table.strata) for own in cells]
    elif table.strata is not None:
        if n * len(table.strata) > MAX_CURVES:
            raise InputError(
                f"there are {len(table.strata):,} strata; name each profile's in a column 'strata'"
            )
        x, stratum = x.repeat(len(table.strata), axis=0), np.tile(np.arange(len(table.strata)), n)
        labels = [(own, name) for own in labels for name in table.strata.labels()]
        titles = [
            f"{own}{', ' * bool(own)}stratum {name}"
            for own in titles
            for name in table.strata.labels()
        ]
    (centre, factor, _), q = study.scales, terms.n_numbers
    x[:, :q] = (x[:, :q] - centre[stratum % len(centre), :q]) * factor[:q]
    return Profiles(tuple(labels), x, stratum, tuple(titles), bool(strata))


def _by_name(given: Any, names: list[str]) -> Mapping[str, Any]:
    if isinstance(given, list) and given and all(isinstance(own, Mapping) for own in given):
        return {str(name): [own.get(name) for own in given] for name in given[0]}
    if isinstance(given, Mapping) or hasattr(given, "columns"):
        return {str(name): given[name] for name in column_names(given)}
    if library_of(given) == "pandas" and set(names) <= set(map(str, given.index)):  # one row
        return {str(name): value for name, value in given.items()}
    rows = np.array(given, object)
    rows = rows.reshape(-1, 1) if len(names) == 1 and rows.ndim < 2 else np.atleast_2d(rows)
    if rows.ndim != 2 or rows.shape[1] != len(names):
        raise InputError(f"give profiles as a frame, a mapping, or rows with the values of {names}")
    return {name: list(own) for name, own in zip(names, rows.T, strict=True)}


def _named(study: Study, columns: Mapping[str, Any], roles: list[str], argument: str) -> list[str]:
    """The profiles' columns for an argument: by its own name, or by those that it was given."""
    given = [study.request.columns().get(role) for role in roles]
    names = [str(own if is_name(own) else getattr(own, "name", "")) for own in given]
    return [argument] if argument in columns else names * all(own in columns for own in names)


def _cells(name: str, given: Any) -> list[Any]:
    if isinstance(given, str | tuple) or not hasattr(given, "__len__"):
        given = [given]
    column = as_column(f"the profiles' {name!r}", given)
    if column.is_missing().any():
        raise InputError(f"the profiles' {name!r} has a missing value")
    return list(Levels(column.decoded()).labels())


def _number(name: str, value: Any) -> float:
    if not isinstance(value, Real | np.bool_) or not np.isfinite(float(value)):
        raise InputError(f"{name!r} is a number in the model, so it cannot be {value!r:.60}")
    return float(value)


def _banded(value: Any, edges: tuple[float, ...] | None, levels: Any) -> Any:
    if edges is None or not isinstance(value, Real):
        return value
    band = int(np.searchsorted(edges, float(value), "right"))
    spelt = [band_labels(edges, digits)[band] for digits in (15, 6)]
    return next((own for own in spelt if own in levels), spelt[0])


def encoded(term: Term, value: Any) -> Array:
    """One value, in the term's columns."""
    if term.levels is None:
        return np.array([_number(term.name, value)])
    label = _banded(value, term.edges, term.levels.labels())
    return 1.0 * (
        np.arange(len(term.levels)) == place_of(f"level of {term.name!r}", label, term.levels)
    )


def _stratum(study: Study, cells: tuple[Any, ...], strata: Levels) -> int:
    roles, cuts = members(study.request.columns(), "strata"), study.request.roles().cuts
    if len(cells) == len(roles):
        parts = {
            part for own in strata.labels() for part in (own if isinstance(own, tuple) else [own])
        }
        cells = tuple(
            _banded(value, cuts[role].edges if role in cuts else None, parts)
            for role, value in zip(roles, cells, strict=True)
        )
    return place_of("stratum", cells[0] if len(cells) == 1 else cells, strata)
