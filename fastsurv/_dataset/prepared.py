"""A table given in place of the columns, and the options that can still be applied to it."""

from dataclasses import dataclass, replace
from itertools import compress

import numpy as np

from fastsurv._errors import InputError
from fastsurv._records.choice import TOO_MANY, check_pooling, chosen
from fastsurv._records.records import Records
from fastsurv._request import RUN_OPTIONS, Request
from fastsurv._request.causes import Pooling
from fastsurv._tabulation.table import Table

NEEDS_RECORDS = "this method needs the records themselves, not a RiskTable"
_ALLOWED = {*RUN_OPTIONS, "time", "horizon", "cause", "nan_policy"}
_ALLOWED |= {"numbers", "labels", "undecided", "is_bare", "keeps_causes", "accounts"}


@dataclass(frozen=True, eq=False, repr=False)
class Prepared:
    """Cells forget which entry goes with which exit and weight, and whose they are.

    A robust variance needs that, so with entry and sampling weights, or id or cluster, the records
    are kept too.
    """

    _table: Table
    _records: Records | None = None


def as_requested(given: Prepared, request: Request) -> Prepared:
    """With only the causes that the request asks for."""
    table, records = given._table, given._records
    _check(request, table)
    if request.cause is None and (request.keeps_causes or table.causes is None):
        return given
    causes = table.known_causes()
    if request.cause is None:
        check_pooling(causes)
        counts = np.ones(len(causes.labels) or 1, bool)
    elif causes.overflows:
        raise InputError(TOO_MANY)
    else:
        counts = chosen(causes.labels, request.cause)
    kept = None
    if request.keeps_causes:
        kept = causes._replace(
            labels=tuple(compress(causes.labels, counts)),
            pooling=Pooling.MEANT,
            set_aside=causes.set_aside.union(compress(causes.labels, ~counts)),
        )
    places = np.where(counts, np.cumsum(counts) - 1 if kept else 0, -1)
    if records is not None:
        place = places[records.causes_among(causes)]
        cause = place.clip(0).astype(np.uint8) if kept and kept.bits else None
        records = replace(records, event=records.event & (place >= 0), causes=kept, cause=cause)
    return Prepared(table.recoded(kept, places, request.workers), records)


def _check(request: Request, table: Table) -> None:
    if request.numbers or request.labels:
        raise InputError(NEEDS_RECORDS)
    for name, value in request._asdict().items():
        if (
            value is not None
            and value is not False
            and name not in _ALLOWED
            and (name != "timefix" or table.has_entry)
        ):
            raise InputError(f"{name} cannot be applied to a prepared table; pass it to risk_table")
