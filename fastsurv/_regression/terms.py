"""A call's covariates, and how its coefficients follow from those inside a fit."""

from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from fastsurv._errors import InputError, unknown
from fastsurv._passes.regression.design import ALL
from fastsurv._passes.regression.likelihood import Columns
from fastsurv._records.labels import Levels
from fastsurv._request import Request
from fastsurv._sources.arguments import check_distinct, column_names, is_name, is_streamed, named
from fastsurv._specs import Cut
from fastsurv._types import Array, ColumnLike, Label

MAX_COEFFICIENTS = 2000  # the information is coefficients x coefficients
OFFSET = "offset"


class Covariate(NamedTuple):
    name: str
    role: str
    baseline: Label = None


class Term(NamedTuple):
    """A covariate, once it has been read."""

    name: str
    role: str
    first: int  # its first column inside the fit
    levels: Levels | None = None
    base: int = 0  # the place of its baseline
    edges: tuple[float, ...] | None = None  # of a Cut

    @property
    def columns(self) -> slice:
        return slice(self.first, self.first + (1 if self.levels is None else len(self.levels)))

    def holds(self, column: int) -> bool:
        return self.columns.start <= column < self.columns.stop


def with_covariates(
    request: Request, given: Any, offset: ColumnLike, baseline: Any
) -> tuple[Request, list[Covariate]]:
    if isinstance(given, list) and given and all(isinstance(row, list) for row in given):
        raise InputError(
            "a list of lists could be rows or columns; give covariates as an array of shape "
            "(records, covariates), or as a mapping from name to column"
        )
    if isinstance(given, list | tuple) and request.data is not None:
        known = () if is_streamed(request.data) else column_names(request.data)
        check_distinct(
            [own for own in given if isinstance(own, str) and (not known or own in known)]
        )
    is_none = given is None or (isinstance(given, list | tuple) and not given)
    titles, columns = ((), []) if is_none else named(given, request.data)
    if len(columns) > MAX_COEFFICIENTS:
        raise InputError(
            f"there are {len(columns):,} covariates, and the limit is {MAX_COEFFICIENTS:,}. "
            "A matrix has the shape (records, covariates); to test many one at a time, use scan"
        )
    is_titled = isinstance(given, Mapping) or hasattr(given, "columns")
    names = [_name(*own, is_titled) for own in zip(titles, columns, strict=True)]
    check_distinct(list(names))
    chosen = _baselines(baseline, names)
    found = [Covariate(name, f"covariates[{name!r}]", chosen.get(name)) for name in names]
    numbers: list[tuple[str, ColumnLike]] = []
    roles, labels = request.roles(), []
    for own, column in zip(found, columns, strict=True):
        if isinstance(column, Cut):
            roles = roles._replace(cuts={**roles.cuts, own.role: column})
            labels.append((own.role, column.column))
        else:
            (labels if own.name in chosen else numbers).append((own.role, column))
    if baseline is not None and not chosen and not isinstance(baseline, Mapping):
        found = [own._replace(baseline=_Sole(baseline)) for own in found]
    return request._replace(
        resolved=roles if roles.cuts else request.resolved,
        numbers=(*numbers, *[(OFFSET, offset)] * (offset is not None)),
        labels=tuple(labels),
        undecided=frozenset(role for role, _ in numbers),
        is_bare=False,
    ), found


class _Sole(NamedTuple):
    """The baseline of whichever covariate turns out to be the only one with labels."""

    label: Label


def _name(title: Label, column: ColumnLike, is_titled: bool) -> str:
    if is_titled:
        return str(title)
    inner = column.column if isinstance(column, Cut) else column
    own = inner if is_name(inner) else getattr(inner, "name", None)
    return f"x{title}" if own is None or own == "" else str(own)


def _baselines(baseline: Any, names: Sequence[str]) -> dict[str, Label]:
    if not isinstance(baseline, Mapping):
        return {names[0]: baseline} if baseline is not None and len(names) == 1 else {}
    for name in baseline:
        if str(name) not in names:
            raise unknown("covariate in baseline", name, names)
    return {str(name): label for name, label in baseline.items()}


def place_of(what: str, label: Label, levels: Levels) -> int:
    """A number may have been read as text, or be given as text."""
    labels = levels.labels()
    if label in labels:
        return labels.index(label)
    if (shown := _spelt(label)) not in (texts := list(map(_spelt, labels))):
        raise unknown(what, label, labels)
    return texts.index(shown)


def _spelt(label: Label) -> Label:
    if isinstance(label, tuple):
        return tuple(map(_spelt, label))
    return str(label).removesuffix(".0") if isinstance(label, float) else str(label)


def check_levels(name: str, n_levels: int) -> None:
    if n_levels > MAX_COEFFICIENTS:
        raise InputError(
            f"{name} has at least {n_levels:,} labels, and the limit is {MAX_COEFFICIENTS:,} "
            "coefficients. If they are numbers stored as text, convert them; an ID or a matched "
            "set belongs in strata or cluster"
        )


class Terms(NamedTuple):
    """Coefficient i is that of column ``own[i]``, less that of ``base[i]`` unless it is -1."""

    terms: tuple[Term, ...]
    names: tuple[str, ...]
    own: Array
    base: Array
    term: Array  # of each coefficient
    firsts: Array
    has_offset: bool

    @classmethod
    def of(
        cls, covariates: Sequence[Covariate], levels: Mapping[str, Levels], request: Request
    ) -> "Terms":
        has_offset, cuts = OFFSET in dict(request.numbers), request.roles().cuts
        if covariates and isinstance(covariates[0].baseline, _Sole) and len(levels) != 1:
            raise InputError(
                f"{len(levels)} covariates hold labels, so baseline must name its covariate, as in "
                'baseline={"stage": "I"}; a column of numbers that it names is read as labels'
            )
        firsts, terms, number = [len(covariates) - len(levels) + has_offset], [], 0
        rows: list[tuple[str, int, int, int]] = []
        for i, (name, role, baseline) in enumerate(covariates):
            if (own := levels.get(role)) is None:
                terms.append(Term(name, role, number))
                rows.append((name, number, -1, i))
                number += 1
                continue
            baseline, first = (
                baseline.label if isinstance(baseline, _Sole) else baseline,
                firsts[-1],
            )
            base = 0 if baseline is None else place_of(f"baseline of {name!r}", baseline, own)
            terms.append(
                Term(name, role, first, own, base, cuts[role].edges if role in cuts else None)
            )
            others = [
                (j, label) for j, label in enumerate(own.labels()) if j != base or len(own) == 1
            ]
            rows += [(f"{name}: {label}", first + j, first + base, i) for j, label in others]
            firsts.append(first + len(own))
        if len(rows) > MAX_COEFFICIENTS:
            raise InputError(
                f"these covariates have {len(rows):,} coefficients, and the limit is "
                f"{MAX_COEFFICIENTS:,}; one with many labels may belong in strata"
            )
        places = np.array([own[1:] for own in rows], np.int64).reshape(-1, 3).T
        names = tuple(own[0] for own in rows)
        return cls(
            tuple(terms), names, places[0], places[1], places[2], np.array(firsts), has_offset
        )

    @property
    def n_numbers(self) -> int:
        return int(self.firsts[0])

    @property
    def roles(self) -> list[str]:
        """In the order of a design's columns."""
        numbers = [own.role for own in self.terms if own.levels is None]
        labels = [own.role for own in self.terms if own.levels is not None]
        return [*numbers, *[OFFSET] * self.has_offset, *labels]

    def columns(self) -> Columns:
        beta, free = np.zeros(p := self.firsts.item(-1)), np.zeros(p)
        if self.has_offset:
            beta[self.n_numbers - 1] = 1
        if self.firsts.size == 1:
            free[: self.own.size] = 1
            return Columns(beta, free, self.firsts, ALL)
        free[self.own] = self.own != self.base
        return Columns(
            beta, free, self.firsts, np.append(self.own, np.setdiff1d(range(p), self.own))
        )

    def contrasts(self, values: Array) -> Array:
        """Along the first axis, from columns to coefficients."""
        if self.firsts.size == 1:
            return values[: self.own.size]
        is_level = (self.base >= 0).reshape(-1, *[1] * (values.ndim - 1))
        return values[self.own] - np.where(is_level, values[self.base], 0)

    def units(self, factor: Array) -> Array:
        """By which each coefficient, once contrasted, is to be multiplied."""
        if self.firsts.size == 1:
            return factor[: self.own.size]
        return np.where(self.base < 0, factor.take(self.own, mode="clip"), 1)

    def shown(self, chosen: Array) -> str:
        names = [repr(self.names[i]) for i in np.flatnonzero(chosen)]
        return ", ".join(names[:10]) + f" and {len(names) - 10:,} more" * (len(names) > 10)
