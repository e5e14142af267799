"""Type aliases shared by every layer."""

from typing import Any, TypeAlias

from numpy.typing import NDArray

Array: TypeAlias = NDArray[Any]

# An array, list or Series of any supported library, or a column name when ``data`` is given.
ColumnLike: TypeAlias = Any
