"""A Dask DataFrame as ``data``: a table per partition, added up in a tree on the workers."""

from collections.abc import Mapping, Sequence
from functools import partial
from typing import Any

from fastsurv._errors import InputError, RowError, optional, unknown
from fastsurv._records.records import NoRecordsError, read_records
from fastsurv._request import COLUMN_OPTIONS
from fastsurv._runtime.threads import blocks
from fastsurv._sources.containers import is_name, several
from fastsurv._tabulation.adding import Part, add_parts, whole
from fastsurv._tabulation.build import build_table
from fastsurv._tabulation.table import Table

_FAN_IN = 8


def columns_of(
    time: Any, event: Any, group: Any, options: Mapping[str, Any], extra: Sequence[Any] = ()
) -> Any:
    """The frame, still lazy, with only the columns that the call names."""
    frame = options["data"]
    given = [time, event, group, *(options.get(name) for name in COLUMN_OPTIONS), *extra]
    names = [name for value in given if value is not None for name in several(value, frame)]
    for name in names:
        if not is_name(name):
            raise InputError("with a Dask frame as data, give every column by its name")
        if name not in frame.columns:
            raise unknown("column", name, list(frame.columns))
    return frame[list(dict.fromkeys(names))]


def dask_table(
    time: Any, event: Any, group: Any, options: Mapping[str, Any], itemise: bool
) -> Table:
    if options.get("timefix") and options.get("entry") is not None:
        raise InputError("timefix with entry needs all the records at once; on Dask, use round_to")
    delayed = optional("dask", "dask").delayed
    own = {name: value for name, value in options.items() if name != "data"} | {"workers": 1}
    tabulate = delayed(partial(_partition_table, (time, event, group), own, itemise))
    partitions = columns_of(time, event, group, options).to_delayed()
    parts = [tabulate(partition, i) for i, partition in enumerate(partitions)]
    while len(parts) > 1:
        parts = [delayed(add_parts)(parts[few], 1) for few in blocks(len(parts), _FAN_IN)]
    return whole(parts[0].compute())


def _partition_table(
    names: tuple[Any, Any, Any], options: Mapping[str, Any], itemise: bool, frame: Any, number: int
) -> Part:
    try:
        return build_table(read_records(*names, {**options, "data": frame}), 1, itemise)
    except NoRecordsError as error:
        return error.n_dropped
    except RowError as error:
        raise RowError(f"{error.column}, partition {number}", error.row, error.problem) from None
