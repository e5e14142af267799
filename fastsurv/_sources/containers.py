"""Any one-dimensional container as NumPy arrays, without a copy where the library allows it.

pandas, Polars and Arrow are recognised by the module of the object's type, so none is imported
unless the caller already has.
"""

import itertools
import sys
from collections import defaultdict
from collections.abc import Sequence
from contextlib import suppress
from functools import reduce
from typing import Any

import numpy as np

from fastsurv._errors import InputError
from fastsurv._runtime.arrays import SMALL, code_type, looked_up
from fastsurv._runtime.hashing import hash_array, hash_many, hash_rows
from fastsurv._sources.arguments import library_of
from fastsurv._sources.column import Column, Order, either, if_any, object_array
from fastsurv._sources.orders import SORTED, Listing
from fastsurv._types import Array, Arrow, ColumnLike, Label


def as_column(name: str, value: ColumnLike, workers: int | None = 1) -> Column:
    if isinstance(value, np.ndarray):
        return _from_numpy(name, value, workers)
    if isinstance(value, Column):
        return value
    library = library_of(value)
    if library == "dask":
        raise InputError(f"{name} is a Dask collection; pass the frame as data= and name columns")
    if library and hasattr(type(value), "columns"):
        raise InputError(f"{name} must be one column, not a frame")
    if library and library != "duckdb":
        reader = {"pandas": _from_pandas, "polars": _from_polars, "pyarrow": _from_arrow}[library]
        return reader(name, value, workers)
    if isinstance(value, Sequence) and not isinstance(value, str | bytes):
        return _from_numpy(name, object_array(value), workers)
    if hasattr(value, "__array__"):
        return _from_numpy(name, np.asarray(value), workers)
    raise InputError(f"{name} must be an array, a list or a Series, not {type(value).__name__}")


def _from_numpy(name: str, array: Array, workers: int | None) -> Column:
    if array.ndim != 1:
        raise InputError(f"{name} must be one-dimensional, but has shape {array.shape}")
    masked = None
    if type(array) is not np.ndarray:
        masked = if_any(np.ma.getmaskarray(array))
        array = np.asarray(array)
    if not array.dtype.isnative:
        array = array.astype(array.dtype.newbyteorder("="))
    if array.dtype.kind in "OUS" and array.size > SMALL:
        with suppress(TypeError):  # an object that is no label, which is reported below
            if hashed := hash_array(array, masked, workers):
                return _coded(hashed[0], masked, object_array(hashed[1]), SORTED)
        if (arrow := sys.modules.get("pyarrow")) and type(array[0]) is str and masked is None:
            with suppress(arrow.ArrowException, UnicodeError):  # an object to each row: copy them
                if is_text(text := arrow.array(array, from_pandas=True)):
                    return _from_arrow(name, text, workers)
    if array.dtype.kind in "OT":
        column = _from_objects(name, array.tolist())
        return column._replace(missing=either(column.missing, masked))
    if array.dtype.kind in "mM":
        masked = either(masked, if_any(np.isnat(array)))
    return Column(array, masked)


def _is_missing(value: object) -> bool:
    if value is None or value is np.ma.masked or type(value).__name__ == "NAType":
        return True
    return bool(value != value) or (isinstance(value, tuple) and any(map(_is_missing, value)))


def _from_objects(name: str, items: list[Any]) -> Column:
    kinds = set(map(type, items))
    if kinds in ({float}, {bool}, {int}):
        array = np.array(items)
        if kinds != {int} or array.dtype.kind in "iu":  # huge integers come out as floats
            return Column(array)
    if type(np.ma.masked) in kinds:
        items = [None if item is np.ma.masked else item for item in items]
    code_of: dict[Label, int] = defaultdict(itertools.count().__next__)
    try:
        codes = np.fromiter(map(code_of.__getitem__, items), np.int32, len(items))
    except TypeError as error:
        raise InputError(f"{name} must be one-dimensional, but holds lists or arrays") from error
    return _coded(codes, None, object_array(list(code_of)), SORTED)


def _coded(codes: Array, missing: Array | None, levels: Array, order: Order) -> Column:
    """A coded column whose levels hold no missing value: such rows are marked instead."""
    if levels.dtype.kind in "Of":
        absent = np.fromiter(map(_is_missing, levels), bool, levels.size)
        if absent.any():
            missing = either(missing, if_any(looked_up(absent, codes)))
            kept = (np.cumsum(~absent) - 1).clip(0).astype(code_type(levels.size))
            codes, levels = looked_up(kept, codes), levels[~absent]
    return Column(codes, missing, levels, order)


def _from_pandas(name: str, series: ColumnLike, workers: int | None) -> Column:
    if isinstance(dtype := series.dtype, np.dtype):
        return _from_numpy(name, series.values, workers)
    values = series.array if hasattr(series, "array") else series
    if dtype.name == "category":
        codes, order = values.codes, "ordered" if dtype.ordered else "levels"
        missing = codes < 0 if codes.min(initial=0) < 0 else None
        return _coded(codes, missing, dtype.categories.to_numpy(), order)  # type: ignore[arg-type]
    if str(getattr(dtype, "storage", "")).startswith("pyarrow"):
        return _from_arrow(name, values.__arrow_array__(), workers)
    if dtype.name in ("str", "string"):
        return _from_numpy(name, np.asarray(values), workers)
    if hasattr(dtype, "numpy_dtype") and dtype.kind in "biuf":
        values = series.to_numpy(dtype=dtype.numpy_dtype, na_value=dtype.numpy_dtype.type(0))
        return Column(values, if_any(np.asarray(series.isna())))
    codes, levels = series.factorize()
    return _coded(codes, if_any(codes < 0), np.asarray(levels, dtype=object), SORTED)


def _from_polars(name: str, series: ColumnLike, workers: int | None) -> Column:
    polars = sys.modules["polars"]
    missing = series.is_null().to_numpy() if series.null_count() else None
    if series.dtype == polars.String:
        if len(series) > SMALL and (column := _polars_text(name, series, workers)):
            return column
        levels = series.unique().drop_nulls()
        column = _from_polars(name, series.cast(polars.Enum(levels)), workers)
        return column._replace(order=SORTED)
    if series.dtype in (polars.Enum, polars.Categorical):
        # An Enum declares an order. A Categorical sorts as text, whatever its codes.
        order: Order = "ordered" if series.dtype == polars.Enum else SORTED
        levels = getattr(series.dtype, "categories", None)
        levels = series.cat.get_categories() if levels is None else levels
        levels = levels.to_series() if hasattr(levels, "to_series") else levels
        codes = series.to_physical().fill_null(0).to_numpy()
        if codes.dtype == np.uint32:
            codes = codes.view(np.int32)
        return _coded(codes, missing, object_array(levels.to_list()), order)
    if series.dtype == polars.Boolean:
        if "pyarrow" in sys.modules:
            return _from_arrow(name, series.to_arrow(), workers)
        return Column(series.fill_null(False).to_numpy(), missing)
    if str(series.dtype).endswith("128"):  # NumPy has no such integers
        return _from_objects(name, series.to_list())
    if series.dtype.is_integer():
        return Column(series.fill_null(0).to_numpy(), missing)
    return _from_numpy(name, series.to_numpy(), workers)


def _from_arrow(name: str, array: Arrow, workers: int | None) -> Column:
    arrow = sys.modules["pyarrow"]
    if isinstance(array, arrow.ChunkedArray):
        if is_text(array) and len(array) > array.num_chunks * SMALL:  # joining would copy the text
            each = (
                _hashed_text(own, workers) if len(own) > SMALL else _from_arrow(name, own, workers)
                for own in array.chunks
            )
            if len(parts := list(itertools.takewhile(bool, each))) == array.num_chunks:
                return _joined_text(parts)  # type: ignore[arg-type]
        if array.num_chunks > 1 and getattr(array.type, "ordered", False):
            whole = _from_arrow(name, array.combine_chunks(), workers)
            return whole._replace(order=dictionary_order(array))
        if array.type == arrow.string() and array.nbytes >= 2**31:  # too long for one chunk
            array = array.cast(arrow.large_string())
        array = array.chunk(0) if array.num_chunks == 1 else array.combine_chunks()
    kind, missing = array.type, nulls(array)
    if arrow.types.is_boolean(kind):
        return Column(_unpack_bits(array), missing)
    if arrow.types.is_integer(kind) or arrow.types.is_floating(kind):
        return Column((array if missing is None else array.fill_null(0)).to_numpy(), missing)
    if arrow.types.is_dictionary(kind):
        codes = _from_arrow(name, array.indices, workers).values
        levels = list(map(_hashable, array.dictionary.to_pylist()))
        if len(set(levels)) < len(levels):  # Arrow allows a label to stand twice
            return _from_arrow(name, array.dictionary.take(array.indices), workers)
        return _coded(codes, missing, object_array(levels), "ordered" if kind.ordered else SORTED)
    if arrow.types.is_interval(kind):
        return Column(_durations(name, array), missing)
    if is_text(array):
        if len(array) > SMALL and (
            column := _hashed_text(array, workers) or _many_texts(array, workers)
        ):
            return column
        coded = array.dictionary_encode()
        codes = (coded.indices if missing is None else coded.indices.fill_null(0)).to_numpy()
        return Column(codes, missing, object_array(coded.dictionary.to_pylist()))
    return _from_numpy(name, array.to_numpy(zero_copy_only=False), workers)


def dictionary_order(array: Arrow) -> Listing:
    """The order in which the dictionaries of an array's chunks list their labels."""
    lists, last = [], None
    for chunk in getattr(array, "chunks", [array]):
        if last is None or not chunk.dictionary.equals(last):
            lists.append(dict.fromkeys(map(_hashable, (last := chunk.dictionary).to_pylist())))
    listings = [Listing(tuple(own), array.type.ordered) for own in lists]
    return reduce(Listing.plus, listings) if listings else SORTED


def _durations(name: str, array: Arrow) -> Array:
    """From intervals of months, days and nanoseconds, which is how DuckDB gives a difference."""
    parts = np.frombuffer(array.buffers()[1], "i4,i4,i8")[array.offset :][: len(array)]
    months = parts["f0"] if (missing := nulls(array)) is None else parts["f0"][~missing]
    if months.any():
        raise InputError(f"{name} counts months or years, which vary in length; use plain numbers")
    return parts["f1"].astype("m8[D]") + (parts["f2"] // 1000).astype("m8[us]")


def is_text(array: Arrow) -> bool:
    return str(array.type) in ("string", "large_string", "string_view")


def text_bytes(array: Arrow) -> tuple[Array, Array | int]:
    _, index, *text = array.buffers()
    if str(array.type) == "string_view":  # sixteen bytes a row, which hold a short text whole
        return np.frombuffer(index, np.uint8)[16 * array.offset :][: 16 * len(array)], 16
    offsets = np.frombuffer(index, "i4" if str(array.type) == "string" else "i8")
    return np.frombuffer(text[0] or b"", "u1"), offsets[array.offset :][: len(array) + 1]


def nulls(array: Arrow) -> Array | None:
    return _unpack_bits(array.is_null()) if array.null_count else None


def _hashed_text(array: Arrow, workers: int | None) -> Column | None:
    """If there are few labels."""
    (data, edges), missing = text_bytes(array), nulls(array)
    hashed = hash_rows(data, edges, missing, lambda at: [array[i].as_py() for i in at], workers)
    return hashed and Column(hashed[0], missing, object_array(hashed[1]))


def _many_texts(array: Arrow, workers: int | None) -> Column | None:
    if str(array.type) == "string_view":
        return None
    if (missing := nulls(array)) is not None:  # a label that is there anyway
        array = array.fill_null(array[int(missing.argmin())])
    hashed = hash_many(*text_bytes(array), lambda at: text_bytes(array.take(at)), workers)
    return hashed and Column(hashed[0], missing, array.take(hashed[1]).to_numpy(False))


def _polars_text(name: str, series: ColumnLike, workers: int | None) -> Column | None:
    """Through Arrow, if it is loaded. Polars keeps views, which tell only short texts apart."""
    if "pyarrow" not in sys.modules:
        return None
    views = series.to_arrow(compat_level=sys.modules["polars"].CompatLevel.newest())
    return _hashed_text(views, workers) or _from_arrow(name, series.to_arrow(), workers)


def _joined_text(parts: list[Column]) -> Column:
    code_of: dict[Label, int] = defaultdict(itertools.count().__next__)
    tables = [[code_of[v] for v in part.levels] or [0] for part in parts]  # type: ignore[union-attr]
    dtype = code_type(len(code_of))
    codes = [looked_up(np.array(t, dtype), p.values) for t, p in zip(tables, parts, strict=True)]
    missing = if_any(np.concatenate([part.is_missing() for part in parts]))
    return Column(np.concatenate(codes), missing, object_array(list(code_of)))


def _hashable(label: Label | dict[str, Label]) -> Label:
    """Arrow stores the intervals of ``pandas.cut`` as structs."""
    return " to ".join(map(str, label.values())) if isinstance(label, dict) else label


def _unpack_bits(array: Arrow) -> Array:
    """Arrow's bit-packed booleans as bytes, several times faster than its own conversion."""
    if not len(array):
        return np.zeros(0, bool)
    packed = np.frombuffer(array.buffers()[1], np.uint8)[array.offset // 8 :]
    skip = array.offset % 8
    return np.unpackbits(packed, count=skip + len(array), bitorder="little")[skip:].view(bool)
