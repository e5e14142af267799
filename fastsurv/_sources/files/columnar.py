"""Parquet and Feather."""

from collections.abc import Sequence
from functools import partial

import pyarrow as pa
from pyarrow import feather, parquet

from fastsurv._sources.arguments import pandas_categoricals
from fastsurv._sources.batch import Raw
from fastsurv._sources.files.file import File
from fastsurv._sources.files.headers import (
    ROWS_PER_BATCH,
    Piece,
    Pieces,
    find_columns,
    numbered_from,
)
from fastsurv._sources.files.locations import Location
from fastsurv._types import Arrow

_LARGE_ROW_GROUP = 2  # batches; a larger one is streamed by one thread, to bound the memory
_LARGE_DICTIONARY = 1 << 19  # bytes


def _batch(schema: Arrow, names: dict[str, str], table: Arrow, first_row: int) -> Piece:
    listed = pandas_categoricals(schema)
    columns = [Raw(name, table[own], is_listed=own in listed) for name, own in names.items()]
    return Piece(columns, numbered_from(first_row))


def _names(schema: Arrow, wanted: Sequence[str]) -> dict[str, str]:
    return {
        name: schema.names[i]
        for name, i in zip(wanted, find_columns(schema.names, wanted), strict=True)
    }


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


def read_parquet(location: Location, wanted: Sequence[str], file: File) -> Pieces:
    metadata = parquet.read_metadata(location.path)
    schema = metadata.schema.to_arrow_schema()
    names = _names(schema, wanted)
    columns, batch = list(dict.fromkeys(names.values())), partial(_batch, schema, names)
    texts = [own for own in columns if schema.field(own).type in (pa.string(), pa.large_string())]
    opened = partial(
        parquet.ParquetFile,
        location.path,
        metadata=metadata,
        read_dictionary=sorted({*texts} - _with_many_labels(metadata)),
        pre_buffer=False,
        buffer_size=1 << 20,
        page_checksum_verification=True,
    )

    def read(groups: list[int], first_row: int) -> Piece:
        with opened() as reader:
            return batch(reader.read_row_groups(groups, columns, use_threads=False), first_row)

    groups, first_row, rows = [], 0, 0
    for i in range(metadata.num_row_groups):
        groups.append(i)
        rows += metadata.row_group(i).num_rows
        if rows < ROWS_PER_BATCH // 2 and i + 1 < metadata.num_row_groups:
            continue
        if rows <= _LARGE_ROW_GROUP * ROWS_PER_BATCH:
            yield partial(read, groups, first_row)
            first_row += rows
        else:
            with opened() as reader:
                for part in reader.iter_batches(ROWS_PER_BATCH, groups, columns):
                    yield partial(batch, part, first_row)
                    first_row += part.num_rows
        groups, rows = [], 0


def read_feather(location: Location, wanted: Sequence[str], file: File) -> Pieces:
    with pa.OSFile(str(location.path)) as source:
        if source.read(4) == b"FEA1":  # version 1 has no batches
            table = feather.read_table(location.path)
            yield partial(_batch, table.schema, _names(table.schema, wanted), table, 0)
            return
        schema = pa.ipc.open_file(source).schema
        names = _names(schema, wanted)
        fields = sorted(set(map(schema.get_field_index, names.values())))
        reader = pa.ipc.open_file(source, options=pa.ipc.IpcReadOptions(included_fields=fields))
        first_row = 0
        for i in range(reader.num_record_batches):
            part = reader.get_batch(i)
            yield partial(_batch, schema, names, part, first_row)
            first_row += part.num_rows
