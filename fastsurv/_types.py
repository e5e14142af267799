"""Type aliases shared by every layer. ``Any`` stands for a caller's object, or a library's."""

from collections.abc import Hashable, Mapping, Sequence
from typing import Any, TypeAlias

from numpy.typing import NDArray

Array: TypeAlias = NDArray[Any]
Label: TypeAlias = Hashable
Columns: TypeAlias = Mapping[str, Array | Sequence[object]]  # a result's table

ColumnLike: TypeAlias = Any  # an array, list or Series, or a column's name when ``data`` is given
TimeLike: TypeAlias = Any  # a number or a timedelta, or where several are taken a list of them
Seed: TypeAlias = Any  # what ``numpy.random.default_rng`` takes
Executor: TypeAlias = Any  # a ``concurrent.futures.Executor`` or a ``distributed.Client``
Arrow: TypeAlias = Any  # pyarrow and matplotlib are optional, and have no types
Axes: TypeAlias = Any
