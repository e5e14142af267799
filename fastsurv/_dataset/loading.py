"""For methods that need every record at once: the columns of a streamed source, in memory."""

import operator
from collections.abc import Sequence
from contextlib import suppress
from functools import reduce

import numpy as np

from fastsurv._dataset.streaming import Stream
from fastsurv._errors import InputError
from fastsurv._records.causes import CAUSE
from fastsurv._records.labels import encode, joined_codes
from fastsurv._records.parser import EXCLUDED, check_request, holds_numbers
from fastsurv._records.reader import NO_EVENTS, Reader
from fastsurv._records.records import NOBODY, LeftOut, MixedError, NoRecordsError
from fastsurv._records.standard import watched
from fastsurv._records.values import as_numbers
from fastsurv._request import Request
from fastsurv._request.causes import Causes, known
from fastsurv._request.roles import OWNERS, Roles, family
from fastsurv._sources import dask, queries
from fastsurv._sources.arguments import file_of, is_name, is_query, is_streamed
from fastsurv._sources.batch import Batch, Fold
from fastsurv._sources.column import Column, if_any
from fastsurv._types import Array

Parts = list[tuple[dict[str, Column], Causes | None]]


def loaded(request: Request, warns: bool = True) -> Request:
    """The same request on columns in memory. Every row is there, so further ones can be arrays."""
    if not is_streamed(request.data):
        return request
    numbers, labels = (
        tuple(p for p in own if is_name(p[1])) for own in (request.numbers, request.labels)
    )
    roles = (request := request.settled()).roles()
    stored = request._replace(numbers=numbers, labels=labels)
    if not file_of(request.data):
        load = queries.whole if is_query(request.data) else dask.computed
        return request._replace(data=load(stored.columns(), request.data, watched(request)))
    check_request(request)
    stream = Stream(stored._replace(timefix=False), may_skip=False)
    parts, _ = stream.reduce(_validated, Fold(operator.add, len), warns)
    labelled = {
        role for role in parts[0][0].keys() & request.undecided if _is_labelled(role, parts)
    }
    whole = {
        role: _joined(
            role,
            [part[role] for part, _ in parts],
            holds_numbers(role, stored, roles) and role not in labelled,
        )
        for role in parts[0][0]
        if role != CAUSE
    }
    causes, codes = _joined_causes(parts)
    whole |= {} if codes is None else {CAUSE: Column(codes)}
    if request.event is None and whole["event"].values.all(where=~whole["time"].is_missing()):
        raise InputError(NO_EVENTS)
    data = {name: whole.pop(role) for role, name in numbers + labels}
    if not whole[EXCLUDED].values.any():
        del whole[EXCLUDED]
    return request._replace(
        resolved=Roles(whole, roles.cuts),
        data=data,
        event_value=None,
        censored_value=None,
        cause=None,
        causes=causes,
        cutoff=None,
    )


def _validated(read: Reader, batch: Batch) -> tuple[list[Parts], LeftOut]:
    """Now, while a bad cell can still be traced to its line."""
    columns = read.parse(batch)
    with suppress(NoRecordsError):
        read(batch, columns).check_times()
    columns.setdefault(EXCLUDED, Column(np.zeros(batch.n_rows, bool)))
    return [[(columns, read.parse.causes)]], NOBODY


def _is_labelled(role: str, parts: Parts) -> bool:
    kinds = {own[role].levels is not None for own, _ in parts if not own[role].is_missing().all()}
    if len(kinds) > 1:
        raise MixedError(role)
    return True in kinds


def _joined_causes(parts: Parts) -> tuple[Causes | None, Array | None]:
    if not any(causes for _, causes in parts):
        return None, None
    each = [
        (own["event"].values, some, own[CAUSE].values if CAUSE in own else None)
        for own, some in parts
    ]
    causes = reduce(Causes.plus, (known(some, event) for event, some, _ in each))
    codes = np.concatenate([causes.codes_of(*own) for own in each])
    return causes, codes if causes.bits else None


def _joined(role: str, parts: Sequence[Column], is_number: bool) -> Column:
    """One column from those of a file's batches."""
    gaps = [part.is_missing() for part in parts]
    filled = [part.take(~own) for part, own in zip(parts, gaps, strict=True) if not own.all()]
    missing = np.concatenate(gaps)
    if not filled or is_number or role in ("event", EXCLUDED):
        column = Column(np.concatenate([as_numbers(role, own) for own in filled] or [np.zeros(0)]))
    else:
        codes, levels = joined_codes([encode(part) for part in filled])
        if family(role) not in ("strata", *OWNERS):
            levels, places = levels.as_numbers()
            codes = places[codes]
        column = levels.column(codes)
    values = np.zeros(missing.size, column.values.dtype)
    values[~missing] = column.values
    return column._replace(values=values, missing=if_any(missing))
