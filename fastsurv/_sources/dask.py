"""A Dask DataFrame: a batch per partition, used on its worker and added up in a tree."""

from collections.abc import Callable, Mapping, Sequence
from functools import reduce
from typing import Any, TypeVar

from fastsurv._errors import InputError, RowError, optional
from fastsurv._runtime.threads import blocks
from fastsurv._sources.arguments import names_in
from fastsurv._sources.batch import Batch, Fold
from fastsurv._sources.memory import memory_batch, present
from fastsurv._sources.orders import Listing
from fastsurv._types import ColumnLike

T = TypeVar("T")
_FAN_IN = 8


def narrowed(wanted: Mapping[str, ColumnLike], frame: Any, watched: Sequence[str]) -> Any:
    """The frame, still lazy, with only the wanted columns."""
    return frame[names_in(wanted, list(frame.columns), watched, "a Dask frame")]


def _is_unlisted(series: Any) -> bool:
    """Categories that only the partitions know stand as each happened to meet them."""
    return series.dtype == "category" and not (series.dtype.ordered or series.cat.known)


def computed(wanted: Mapping[str, ColumnLike], frame: Any, watched: Sequence[str]) -> Any:
    """The wanted columns as a pandas frame."""
    frame = narrowed(wanted, frame, watched)
    unlisted = {name: object for name in frame.columns if _is_unlisted(frame[name])}
    parts = optional("dask", "dask").compute(*frame.astype(unlisted).to_delayed())
    pandas, scales = optional("pandas", "dask"), {}
    for name in (name for name, own in parts[0].dtypes.items() if own == "category"):
        each = (
            Listing(tuple(own.categories), own.ordered) for own in (p[name].dtype for p in parts)
        )
        if (listing := reduce(Listing.plus, each)).conflicts:
            raise InputError(f"the partitions put the labels of {name!r} in conflicting orders")
        scales[name] = pandas.CategoricalDtype(listing.labels, listing.is_ordered)
    return pandas.concat([part.astype(scales) for part in parts])


def reduce_partitions(
    wanted: Mapping[str, ColumnLike],
    frame: Any,
    watched: Sequence[Any],
    use: Callable[[Batch], T],
    fold: Fold[T],
) -> T:
    def of_partition(partition: Any, number: int) -> T:
        try:
            columns, *_, seen = memory_batch(wanted, partition, watched)
            columns |= {role: columns[role]._replace(is_listed=False) for role in unlisted}
            return use(Batch(columns, is_partition=True, watched=seen))
        except RowError as error:
            where = f"{error.column}, partition {number}"
            raise RowError(where, error.row, error.problem) from None

    frame = narrowed(wanted, frame, watched := present(frame, watched))
    unlisted = [role for role, name in wanted.items() if _is_unlisted(frame[name])]
    delayed = optional("dask", "dask").delayed
    job, add = delayed(of_partition), delayed(fold.__call__)
    parts = [job(own, i) for i, own in enumerate(frame.to_delayed())]
    while len(parts) > 1:
        parts = [add(parts[few]) for few in blocks(len(parts), _FAN_IN)]
    return parts[0].compute()
