"""A request's data, wherever they are."""

from fastsurv._dataset.dataset import Dataset, Prepared, source_for, table_for
from fastsurv._dataset.loading import loaded

__all__ = ["Dataset", "Prepared", "loaded", "source_for", "table_for"]
