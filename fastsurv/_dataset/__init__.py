"""A request's data, wherever they are."""

from fastsurv._dataset.dataset import Dataset, source_for, table_for
from fastsurv._dataset.loading import loaded
from fastsurv._dataset.prepared import Prepared

__all__ = ["Dataset", "Prepared", "loaded", "source_for", "table_for"]
