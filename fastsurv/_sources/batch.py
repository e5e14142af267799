"""What every source yields, and how the results of its batches are put together."""

from collections.abc import Callable, Iterable, Iterator, Mapping
from dataclasses import dataclass, field
from typing import Generic, NamedTuple, TypeVar

from fastsurv._sources.files.file import File
from fastsurv._types import ColumnLike, Label

T = TypeVar("T")


class Raw(NamedTuple):
    """A column as it is stored, with what its source says about it."""

    name: str  # for messages
    cells: ColumnLike
    value_labels: Mapping[Label, str] = {}
    as_labels: ColumnLike = None  # if it reads differently as labels than as numbers
    is_listed: bool | None = None  # whether unordered categories were declared, and not just met


@dataclass(eq=False)
class Origin:
    """The one file that some batches share. Its conventions are settled once, in ``settled``."""

    file: File
    reread: Callable[[], Iterator["Batch"]]
    settled: dict[str, str | None] = field(default_factory=dict)


class Batch(NamedTuple):
    columns: dict[str, Raw]  # by role
    origin: Origin | None = None
    point_by_default: bool = False  # whether 1.234, with nothing else to go by, is a fraction
    is_partition: bool = False  # one of several that cannot see each other


@dataclass(frozen=True)
class Fold(Generic[T]):
    """How to add what two batches gave, and how large that is."""

    add: Callable[[T, T], T]
    size: Callable[[T], int]

    def __call__(self, parts: Iterable[T]) -> T:
        """Adding only parts of like size keeps the work n log n. Sums that shrink have few distinct
        cells, so parts are then added sooner, and fewer wait in memory.
        """
        stack: list[T] = []
        reach = 1.5
        for part in parts:
            stack.append(part)
            while len(stack) > 1 and self.size(stack[-2]) <= reach * self.size(stack[-1]):
                apart = self.size(stack[-2]) + self.size(stack[-1])
                stack[-2:] = [self.add(*stack[-2:])]
                reach = 4 if self.size(stack[-1]) < 0.95 * apart else 1.5
        while len(stack) > 1:
            stack[-2:] = [self.add(*stack[-2:])]
        return stack[0]
