"""From any form of ``time, event, group, data`` to a table, and to the reference for checking."""

import functools
import inspect
import os
from collections.abc import Callable, Mapping
from typing import Any, ParamSpec, TypeVar

import numpy as np

from fastsurv import _verify
from fastsurv._errors import InputError, optional, warn
from fastsurv._records.records import Records, read_records
from fastsurv._request import RUN_OPTIONS, check_options
from fastsurv._risk_table import RiskTable
from fastsurv._sources import dask as _dask
from fastsurv._sources.containers import is_name, library_of, several
from fastsurv._sources.files.file import File
from fastsurv._tabulation.build import adjusted, build_table
from fastsurv._tabulation.sorting import plain_table
from fastsurv._tabulation.table import Table

P = ParamSpec("P")
R = TypeVar("R")

_MIN_IDS = 100  # this many groups of one record each are taken for an ID column


def as_table(
    time: Any, event: Any, group: Any, options: Mapping[str, Any], itemise: bool = False
) -> Table:
    if not options or options.keys() <= {*RUN_OPTIONS}:
        table = plain_table(time, event, group)
        if table is not None:
            return table
    if isinstance(time, RiskTable):
        return adjusted(_prepared(time._table, event, group, options, itemise), options)
    data = options.get("data")
    if is_file(data):
        table = _files().file_table(as_file(data), time, event, group, options, itemise)
    elif library_of(data) == "dask":
        table = _dask.dask_table(time, event, group, options, itemise)
    else:
        records = read_records(time, event, group, options)
        table = build_table(records, options.get("workers"), itemise)
    _check_plausible(table, options)
    return adjusted(table, options)


def as_records(
    time: Any, event: Any, options: Mapping[str, Any], extra: Mapping[str, Any]
) -> Records:
    """For the methods that need a value per record, which a table does not hold."""
    if isinstance(time, RiskTable):
        raise InputError("this method needs the records themselves, not a RiskTable")
    time, event, _, options = in_memory(time, event, None, options, list(extra.values()))
    return read_records(time, event, None, options, extra)


def is_file(data: Any) -> bool:
    return isinstance(data, str | os.PathLike | File)


def as_file(data: Any) -> File:
    return data if isinstance(data, File) else File(data)


def _prepared(
    table: Table, event: Any, group: Any, options: Mapping[str, Any], itemise: bool
) -> Table:
    allowed = {*RUN_OPTIONS, "horizon", "nan_policy", *(() if table.has_entry else ("timefix",))}
    given = {"event": event, "group": group, **options}
    for name, value in given.items():
        if value is not None and value is not False and name not in allowed:
            raise InputError(f"{name} cannot be applied to a prepared table; pass it to risk_table")
    if itemise and table.item is None and (table.has_entry or table.is_weighted):
        raise InputError(
            "resampling with entry or sample_weight needs single records, which a RiskTable does "
            "not keep; pass the columns instead"
        )
    return table


def _check_plausible(table: Table, options: Mapping[str, Any]) -> None:
    k = len(table.groups)
    if k >= _MIN_IDS and table.tag.size <= 2 * k and table.sizes()[0].max() == 1:
        raise InputError(f"each of the {k:,} records is a group of its own. Is group an ID column?")
    if options.get("event_value") is not None and not table.is_event.any():
        warn(f"no record has event_value={options['event_value']!r}; check its type and spelling")
    if options.get("censored_value") is not None and np.array_equal(table.is_event, table.is_exit):
        warn(f"no record has censored_value={options['censored_value']!r}, so all are events")


def in_memory(
    time: Any,
    event: Any,
    group: Any,
    options: Mapping[str, Any],
    numbers: Any = (),
    labels: Any = (),
) -> tuple[Any, Any, Any, dict[str, Any]]:
    """The same arguments, with a file or a Dask frame replaced by its columns.

    ``numbers`` and ``labels`` may name further columns to bring along.
    """
    data = options.get("data")
    if not is_file(data) and library_of(data) != "dask":
        return time, event, group, dict(options)
    numbers, labels = (
        [n for n in several(extra, data) if is_name(n)] for extra in (numbers, labels)
    )
    if is_file(data):
        return _files().file_columns(as_file(data), time, event, group, options, numbers, labels)
    frame = _dask.columns_of(time, event, group, options, numbers + labels).compute()
    return time, event, group, {**options, "data": frame}


def _files() -> Any:
    optional("pyarrow", "io")
    from fastsurv._sources.files import load

    return load


def twin_of(
    name: str, time: Any, event: Any, third: Any, options: Mapping[str, Any], **own: Any
) -> Any:
    """Call the reference on the raw columns. ``third`` is the group, or what replaces it."""
    from fastsurv import reference

    if name in ("covariate_test", "best_cutpoint"):
        time, event, _, options = in_memory(time, event, None, options, numbers=third)
    else:
        time, event, third, options = in_memory(time, event, third, options)
    shared = {key: value for key, value in options.items() if key not in RUN_OPTIONS}
    return getattr(reference, name)(time, event, third, **shared, **own)


def own_options(function: Callable[..., Any]) -> tuple[str, ...]:
    parameters = inspect.signature(function).parameters.values()
    return tuple(p.name for p in parameters if p.kind is not p.VAR_KEYWORD)


def checked(function: Callable[P, R]) -> Callable[P, R]:
    """Refuse unknown options, which ``**options`` would otherwise swallow."""
    own = own_options(function)

    @functools.wraps(function)
    def wrapper(*args: P.args, **kwargs: P.kwargs) -> R:
        check_options(kwargs, own)
        return function(*args, **kwargs)

    return wrapper


def verified(function: Callable[P, R]) -> Callable[P, R]:
    """As ``checked``; and with ``verify``, compare the result with the reference's of that name."""
    own = own_options(function)

    @functools.wraps(function)
    def wrapper(*args: P.args, **kwargs: P.kwargs) -> R:
        if kwargs:
            check_options(kwargs, own)
        result: Any = function(*args, **kwargs)
        if _verify.wanted(kwargs.get("verify")):  # type: ignore[arg-type]
            given = dict(zip(own, args, strict=False)) | kwargs
            columns = [given.pop(name, None) for name in own[:3]]
            twin = twin_of(function.__name__, columns[0], columns[1], columns[2], given)
            _verify.compare(function.__name__, result, twin)
        return result

    return wrapper
