"""The clusters or subjects that resampling moves whole."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from fastsurv._dataset import Dataset
from fastsurv._records.labels import Levels, encode
from fastsurv._records.records import Records
from fastsurv._sources.orders import SORTED
from fastsurv._types import Array


def records_to_resample(data: Dataset) -> Records:
    """Subjects with one row each are resampled just as records without an id are."""
    records = data.distinct_records()
    return records if data.table.has_owners else replace(records, subject=None)


class Owners(NamedTuple):
    """They are numbered in the order of their labels, so the order of rows changes no draw."""

    of_row: Array
    levels: Levels

    @classmethod
    def of(cls, records: Records) -> "Owners":
        assert records.owner is not None
        codes, levels = encode(records.owner._replace(order=SORTED))
        levels, places = levels.as_numbers()
        return cls(places[codes], levels)

    def constant(self, values: Array) -> Array | None:
        """Each owner's value, or None if some owner's rows differ."""
        own = np.empty(len(self.levels), np.int64)
        own[self.of_row] = values
        return own if np.array_equal(own[self.of_row], values) else None
