"""Whether a covariate holds numbers or labels. Afterwards a column has levels only if labels."""

import decimal
from numbers import Real

import numpy as np

from fastsurv._errors import InputError, RowError
from fastsurv._records.labels import in_use
from fastsurv._records.meanings import Meanings, is_arrow_text, numerals
from fastsurv._records.values import as_numbers
from fastsurv._records.words import missing_words
from fastsurv._sources.batch import Raw
from fastsurv._sources.column import Column

_FEW_NUMERALS = 10  # more among a text file's labels, and the others are taken for faults
_HEAD, _LOOKED_AT = 256, 2000


def numbers_or_labels(meanings: Meanings, raw: Raw, is_unified: bool) -> Column:
    """By its type. Where a format has no types, it is numbers if every cell is one."""
    if raw.is_spelt and not _opens_with_words(raw):
        try:
            return meanings.numbers(raw)
        except RowError as error:
            labels = meanings.labels(raw.untyped(), is_unified)
            texts = np.asarray(labels.levels)[in_use(labels)][:_LOOKED_AT].tolist()
            n_others = numerals().only_numbers(texts).null_count
            if not n_others or len(texts) - n_others > max(_FEW_NUMERALS, n_others):
                remedy = "If the column holds labels, name it in baseline"
                raise RowError(error.column, error.row, f"{error.problem}. {remedy}") from None
            return labels
    if is_arrow_text(raw.cells) or _is_labelled(meanings, raw):
        return meanings.labels(raw, is_unified)
    column = meanings.column(raw)
    kind = (column.values if column.levels is None else column.levels).dtype.kind
    if column.levels is not None and _is_categorical(raw):
        return column
    if kind in "mM" or raw.as_dates is not None:
        raise InputError(
            f"{raw.name} holds dates or durations; convert it to numbers, such as years"
        )
    if column.levels is None:
        return meanings.coded(raw._replace(cells=column)) if kind in "US" else column
    if all(isinstance(own, Real | np.bool_ | decimal.Decimal) for own in column.levels):
        return plain_numbers(raw.name, column)
    return column


def plain_numbers(name: str, column: Column) -> Column:
    if column.levels is not None and not column.levels.size:
        return Column(np.zeros(column.values.size), column.missing)
    return Column(as_numbers(name, column.filled()), column.missing)


def _opens_with_words(raw: Raw) -> bool:
    """To try them as numbers could take a search of the whole file for its decimal mark."""
    if not is_arrow_text(raw.cells):
        return False
    head = numerals().as_text(raw.cells[:_HEAD], missing_words(None)).unique().drop_null()
    return 1 < len(head) == numerals().only_numbers(head.to_pylist()).null_count


def _is_categorical(raw: Raw) -> bool:
    if isinstance(raw.cells, Column):
        return True
    kind = str(getattr(raw.cells, "dtype", getattr(raw.cells, "type", ""))).lower()
    return kind.startswith(("categor", "dictionary", "enum"))


def _is_labelled(meanings: Meanings, raw: Raw) -> bool:
    """A statistics package's labels may name a few values of a number, such as "90 or over"."""
    if not raw.value_labels:
        return False
    column = meanings.coded(raw)
    values = set(np.asarray(column.levels)[in_use(column)].tolist())
    return 2 * len(values & raw.value_labels.keys()) > len(values)
