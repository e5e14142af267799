"""What reading a batch has seen, which can be judged only when all have been read."""

from collections.abc import Hashable, Iterable
from dataclasses import dataclass
from enum import Enum, auto
from typing import Any

_MOST = 100_000  # of one topic; further values go unnoted


class Topic(Enum):
    CAUTION = auto()  # warnings that need no judging
    FILE = auto()
    CONVENTION = auto()  # the decimal mark or the order of day and month that a partition shows
    SPELLING = auto()  # of a file's labels
    FLOAT_BYTES = auto()  # the sizes in which a file's labels are stored
    BOTH_SPELLINGS = auto()  # 17 beside 17.0, in one batch
    EVENT_CODE = auto()  # codes that count as events only because they are not censored_value
    EVENT_WORD = auto()  # where causes are read, the events that nobody has named
    CAUSE = auto()  # those that occur, for ``cause`` to be one of them
    MATCHED = auto()  # the values that ``where`` names, and some row has
    OCCURS = auto()  # the values of a column of ``where``, if they may have to be listed
    ENDPOINT = auto()
    SUBJECT = auto()
    REPEATED = auto()  # subjects that were seen twice


@dataclass(frozen=True)
class Unless:
    """A warning that is given if its count stays 0."""

    message: str


@dataclass(frozen=True)
class Fate:
    """A key of ``counts``: the rows that were "read", or that a rule was the first to leave out."""

    rule: str
    role: str = ""  # of the column that is missing


class Notes:
    __slots__ = ("counts", "seen")

    def __init__(self) -> None:
        self.seen: dict[tuple[Topic, str], set[Any]] = {}  # by topic and column
        self.counts: dict[Hashable, int] = {}

    def __bool__(self) -> bool:
        return bool(self.seen or self.counts)

    def add(self, topic: Topic, column: str, values: Iterable[Any]) -> None:
        seen = self.seen.setdefault((topic, column), set())
        if topic is Topic.SUBJECT and (again := seen.intersection(values)):
            self.add(Topic.REPEATED, column, again)
        if len(seen) < _MOST or topic is Topic.MATCHED:
            seen.update(values)

    def caution(self, message: str) -> None:
        self.add(Topic.CAUTION, "", [message])

    def count(self, counts: dict[Any, int]) -> None:
        for key, n in counts.items():
            self.counts[key] = self.counts.get(key, 0) + n

    def on(self, topic: Topic) -> dict[str, set[Any]]:
        return {column: seen for (own, column), seen in self.seen.items() if own is topic}

    def plus(self, other: "Notes") -> "Notes":
        """A new value, since Dask may run a task again."""
        total = Notes()
        for notes in (self, other):
            for (topic, column), seen in notes.seen.items():
                total.add(topic, column, seen)
            total.count(notes.counts)
        return total
