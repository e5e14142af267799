"""What every source yields, and how the results of its batches are put together."""

from collections.abc import Callable, Iterable, Iterator, Mapping
from contextlib import closing
from dataclasses import dataclass, field
from typing import Any, Generic, NamedTuple, TypeVar

from fastsurv._runtime.jobs import progress_bar
from fastsurv._runtime.threads import thread_count, thread_imap
from fastsurv._sources.files.file import File
from fastsurv._types import ColumnLike, Label

S = TypeVar("S")
T = TypeVar("T")

_MAX_THREADS = 8  # by default; each holds a batch in memory
SPREADSHEET_ZERO = -25_569  # the date whose day number is 0, in days from 1970


class Raw(NamedTuple):
    """A column as it is stored, with what its source says about it."""

    name: str  # for messages
    cells: ColumnLike
    value_labels: Mapping[Label, str] = {}
    as_labels: ColumnLike = None  # if it reads differently as labels than as numbers
    is_listed: bool | None = None  # whether unordered categories were declared, and not just met
    title: str = ""  # what the source calls it in full
    as_dates: ColumnLike = None  # if its numbers have the format of a date
    is_days: bool = False  # whether its text spells durations
    serial_zero: int = SPREADSHEET_ZERO
    text: Callable[[], ColumnLike] | None = None  # what it was, if a parser has given it a type
    mark: str | None = None  # the decimal mark that the parser took, if it read fractions
    is_spelt: bool = False  # whether its format keeps numbers and labels alike as text

    def untyped(self) -> "Raw":
        return self if self.text is None else Raw(self.name, self.text(), is_spelt=True)


@dataclass(eq=False)
class Origin:
    """The one file that some batches share. Its conventions are settled once, in ``settled``."""

    file: File
    name: str
    reread: Callable[[], Iterator["Batch"]]
    settled: dict[tuple[str, str], str | None] = field(default_factory=dict)
    dates: dict[tuple[str, Label], int] = field(default_factory=dict)  # those read so far


class Batch(NamedTuple):
    columns: dict[str, Raw]  # by role
    origin: Origin | None = None
    point_by_default: bool = False  # whether 1.234, with nothing else to go by, is a fraction
    is_partition: bool = False  # one of several that cannot see each other
    watched: Mapping[Any, Raw] = {}  # by name: columns that play no role, but may show a fault

    @property
    def n_rows(self) -> int:
        """Of a batch that is one of several."""
        return len(next(iter((self.columns or self.watched).values())).cells)


def on_threads(
    run: Callable[[S], tuple[int, list[T]]],
    tasks: Iterable[S],
    workers: int | None,
    progress: bool | None,
) -> Iterator[T]:
    """Each task gives its number of rows, and what was made of them."""
    threads = workers or min(thread_count(None), _MAX_THREADS)
    with (
        progress_bar(None, "rows", progress) as advance,
        closing(thread_imap(run, tasks, threads, ahead=2)) as results,
    ):
        for rows, found in results:
            advance(rows)
            yield from found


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
