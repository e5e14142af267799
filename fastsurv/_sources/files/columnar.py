"""Parquet, and Arrow's own files and streams."""

from collections.abc import Iterator, Mapping
from functools import partial

import numpy as np
import pyarrow as pa
from pyarrow import feather, parquet

from fastsurv._sources.arguments import listed_categories
from fastsurv._sources.batch import Raw
from fastsurv._sources.files.file import File
from fastsurv._sources.files.headers import (
    ROWS_PER_BATCH,
    Extent,
    Name,
    Piece,
    Pieces,
    Wanted,
    find_columns,
    numbered_from,
)
from fastsurv._sources.files.locations import Location
from fastsurv._types import Arrow

_LARGE_ROW_GROUP = 2  # batches; a larger one is streamed by one thread, to bound the memory
_LARGE_DICTIONARY = 1 << 19  # bytes


def _batch(listed: set[str], names: Mapping[Name, str], table: Arrow, first_row: int) -> Piece:
    columns = {name: Raw(own, table[own], is_listed=own in listed) for name, own in names.items()}
    return Piece(columns, numbered_from(first_row))


def _names(schema: Arrow, wanted: Wanted) -> dict[Name, str]:
    return {name: schema.names[i] for name, i in find_columns(schema.names, wanted).items()}


def _with_many_labels(metadata: Arrow) -> set[str]:
    """Columns that take more room than short codes would. As dictionaries they are slow to read."""
    if not metadata.num_row_groups:
        return set()
    columns = map(metadata.row_group(0).column, range(metadata.num_columns))
    return {
        own.path_in_schema
        for own in columns
        if own.total_uncompressed_size > max(4 * own.num_values, _LARGE_DICTIONARY)
    }


def _extents(group: Arrow, leaves: Mapping[Name, int], schema: Arrow) -> dict[Name, Extent]:
    extents = {}
    for name, i in leaves.items():
        known, kind = group.column(i).statistics, schema.field(group.column(i).path_in_schema).type
        is_scale, kind = getattr(kind, "ordered", False), getattr(kind, "value_type", kind)
        is_float = kind in (pa.float32(), pa.float64())
        is_plain = str(kind).startswith(
            ("int", "uint", "bool", "string", "large_string", "date", "timestamp")
        )
        if known is None or not known.has_min_max or not (is_plain or is_float):
            continue
        try:
            low, high = known.min, known.max
        except (ValueError, OverflowError):  # a year that Python lacks, or text cut within a letter
            continue
        if kind == pa.float32():
            low, high = np.float32(low), np.float32(high)
        if low <= high:  # and neither is NaN, which is not counted as a null
            is_whole = known.has_null_count and not known.null_count and not is_float
            extents[name] = Extent(low, high, is_whole and low == high, is_scale)
    return extents


def _runs(
    metadata: Arrow, schema: Arrow, names: Mapping[Name, str], wanted: Wanted
) -> Iterator[tuple[list[int], int, int]]:
    """Neighbouring row groups that make a batch, with their first row and their rows."""
    paths = [
        metadata.schema.column(i).path for i in range(metadata.num_columns if wanted.skips else 0)
    ]
    leaves = {name: paths.index(names[name]) for name in wanted.tested if names.get(name) in paths}
    groups, first_row, rows = list[int](), 0, 0
    for i in range(metadata.num_row_groups):
        group = metadata.row_group(i)
        is_skipped = wanted.skips and wanted.skips(_extents(group, leaves, schema), group.num_rows)
        if not is_skipped:
            groups, rows = [*groups, i], rows + group.num_rows
        if is_skipped or rows >= ROWS_PER_BATCH // 2 or i + 1 == metadata.num_row_groups:
            if groups:
                yield groups, first_row, rows
            groups, first_row, rows = [], first_row + rows + group.num_rows * bool(is_skipped), 0


def read_parquet(location: Location, wanted: Wanted, file: File) -> Pieces:
    metadata = parquet.read_metadata(location.path)
    schema = metadata.schema.to_arrow_schema()
    every, batch = _names(schema, wanted), partial(_batch, listed_categories(schema))
    texts = {
        own for own in every.values() if schema.field(own).type in (pa.string(), pa.large_string())
    }
    opened = partial(
        parquet.ParquetFile,
        location.path,
        metadata=metadata,
        read_dictionary=sorted(texts - _with_many_labels(metadata)),
        pre_buffer=False,
        buffer_size=1 << 20,
        page_checksum_verification=True,
        coerce_int96_timestamp_unit="us",  # as nanoseconds, Spark's year 9999 would overflow
    )

    def read(groups: list[int], names: Mapping[Name, str], first_row: int) -> Piece:
        with opened() as reader:
            table = reader.read_row_groups(groups, sorted({*names.values()}), use_threads=False)
            return batch(names, table, first_row)

    for groups, first_row, rows in _runs(metadata, schema, every, wanted):
        names = wanted.from_row(first_row, every)
        if rows <= _LARGE_ROW_GROUP * ROWS_PER_BATCH:
            yield partial(read, groups, names, first_row)
            continue
        with opened() as reader:
            for part in reader.iter_batches(ROWS_PER_BATCH, groups, sorted({*names.values()})):
                yield partial(batch, names, part, first_row)
                first_row += part.num_rows


def read_feather(location: Location, wanted: Wanted, file: File) -> Pieces:
    with pa.OSFile(str(location.path)) as source:
        magic = source.read(6)
        source.seek(0)
        if magic.startswith(b"FEA1"):  # version 1 has no batches
            table = feather.read_table(location.path)
            schema, parts = table.schema, iter([table])
        else:
            opened = pa.ipc.open_file if magic == b"ARROW1" else pa.ipc.open_stream
            schema = opened(source).schema
            fields = sorted(set(find_columns(schema.names, wanted).values()))
            source.seek(0)
            parts = reader = opened(source, options=pa.ipc.IpcReadOptions(included_fields=fields))
            if magic == b"ARROW1":
                parts = map(reader.get_batch, range(reader.num_record_batches))
        names, listed, first_row = _names(schema, wanted), listed_categories(schema), 0
        for part in parts:
            yield partial(_batch, listed, wanted.from_row(first_row, names), part, first_row)
            first_row += part.num_rows
