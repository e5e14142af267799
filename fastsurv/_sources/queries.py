"""Rows that another engine hands over in batches: a lazy frame, a relation, a dataset, a stream."""

import re
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from typing import Any, NamedTuple, TypeVar

from fastsurv._errors import InputError, RowError, optional
from fastsurv._sources.arguments import library_of, names_in
from fastsurv._sources.batch import Batch, on_threads
from fastsurv._sources.memory import memory_batch
from fastsurv._types import Arrow, ColumnLike

R = TypeVar("R")

ROWS_PER_BATCH = 1 << 19
READ_ONCE = (
    "data is a stream that can be read only once, and it has been: by an earlier call, or by this "
    "one, if its method needs two passes. Pass pyarrow.table(data), or the file, dataset or query "
    "that it came from"
)
_AHEAD = {"fragment_readahead": 1, "batch_readahead": 4}  # which bound a dataset's memory


class Query(NamedTuple):
    names: list[Any]
    frames: Callable[[list[Any]], Iterator[Any]]  # of some columns: Polars frames or Arrow tables


def may_run_dry(data: Any) -> bool:
    """Whether it is a bare stream. Some start again when asked, but none says so."""
    is_dataset = library_of(data) == "pyarrow" and hasattr(data, "scanner")
    return library_of(data) not in ("polars", "duckdb") and not is_dataset


def as_reader(data: Any) -> Arrow:
    arrow = optional("pyarrow", "io")
    if isinstance(data, arrow.RecordBatchReader):
        return data
    try:
        is_scanner = library_of(data) == "pyarrow"
        return data.to_reader() if is_scanner else arrow.RecordBatchReader.from_stream(data)
    except Exception as error:  # each producer has its own way to say that it is spent
        raise InputError(f"data gives no table of rows ({error}). Perhaps {READ_ONCE}") from error


def query_of(data: Any) -> Query:
    if library_of(data) == "polars":
        return Query(data.collect_schema().names(), lambda names: _of_polars(data, names))
    if library_of(data) == "duckdb":
        if not hasattr(data, "project"):
            raise InputError("data is a DuckDB connection; pass a relation, such as data.sql(...)")
        return Query(data.columns, lambda names: _of_duckdb(data, names))
    if not may_run_dry(data):
        return Query(
            data.schema.names, lambda names: _joined(data.to_batches(columns=names, **_AHEAD))
        )
    reader = as_reader(data)
    return Query(reader.schema.names, lambda names: _joined(own.select(names) for own in reader))


def _of_polars(lazy: Any, names: list[Any]) -> Iterator[Any]:
    # Not by name alone, which Polars reads as a pattern if it is * or stands between ^ and $.
    lazy = lazy.select(
        [re.sub(r"(?s)^(\*|\^.*\$)$", lambda own: f"^{re.escape(own[0])}$", name) for name in names]
    )
    if hasattr(lazy, "collect_batches"):
        return iter(lazy.collect_batches(chunk_size=ROWS_PER_BATCH))
    return iter(lazy.collect().iter_slices(ROWS_PER_BATCH))


def _of_duckdb(relation: Any, names: list[Any]) -> Iterator[Arrow]:
    arrow = optional("pyarrow", "io")
    chosen = relation.project(", ".join(f"#{relation.columns.index(name) + 1}" for name in names))
    fetch = getattr(chosen, "to_arrow_reader", None) or chosen.fetch_arrow_reader
    for table in _joined(fetch(ROWS_PER_BATCH)):
        columns = [  # only an ENUM comes as a dictionary, and its order is declared
            own.cast(arrow.dictionary(own.type.index_type, own.type.value_type, True))
            if arrow.types.is_dictionary(own.type)
            else own
            for own in table.columns
        ]
        yield arrow.table(columns, names)


def _joined(batches: Iterable[Arrow]) -> Iterator[Arrow]:
    """Tables of about ROWS_PER_BATCH rows, however small or large the batches are."""
    arrow, held, n_rows = optional("pyarrow", "io"), [], 0
    for batch in batches:
        for start in range(0, batch.num_rows, ROWS_PER_BATCH):
            held.append(batch.slice(start, ROWS_PER_BATCH))
            if (n_rows := n_rows + held[-1].num_rows) >= ROWS_PER_BATCH // 2:
                yield arrow.Table.from_batches(held)
                held, n_rows = [], 0
    if held:
        yield arrow.Table.from_batches(held)


def whole(wanted: Mapping[str, ColumnLike], data: Any, watched: Sequence[str]) -> Any:
    """The wanted columns as one frame."""
    query = query_of(data)
    frames = list(query.frames(names_in(wanted, query.names, watched, "a query")))
    if not frames:
        raise InputError(no_rows(data))
    if library_of(data) == "polars":
        return optional("polars", "all").concat(frames)
    return optional("pyarrow", "io").concat_tables(frames)


def no_rows(data: Any) -> str:
    return "there are no records" + f". Either it has none, or {READ_ONCE}" * may_run_dry(data)


def each_batch(
    wanted: Mapping[str, ColumnLike],
    data: Any,
    watched: Sequence[str] | None,
    use: Callable[[Batch], R],
    workers: int | None,
    progress: bool | None,
) -> Iterator[R]:
    """If ``watched`` is None, it is every column."""
    query = query_of(data)
    watched = query.names if watched is None else watched
    names = names_in(wanted, query.names, watched, "a query")
    found = [name for name in watched if name in names]

    def tasks() -> Iterator[tuple[Any, int]]:
        first_row = 0
        for frame in query.frames(names):
            yield frame, first_row
            first_row += len(frame)

    def run(task: tuple[Any, int]) -> tuple[int, list[R]]:
        frame, first_row = task
        try:
            batch = memory_batch(wanted, frame, found)._replace(is_partition=True)
            return len(frame), [use(batch)] if len(frame) else []
        except RowError as error:
            raise RowError(error.column, first_row + error.row, error.problem) from None

    return on_threads(run, tasks(), workers, progress)
