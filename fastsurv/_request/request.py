"""The keywords that every method shares."""

import inspect
from collections.abc import Callable, Mapping
from typing import Any, Literal, NamedTuple, TypedDict

from fastsurv._choices import DAYS_IN
from fastsurv._errors import InputError, check_choice, check_whole, unknown
from fastsurv._request.causes import Causes
from fastsurv._request.roles import COLUMN_OPTIONS, Roles, refuse_derived, roles_of
from fastsurv._types import ColumnLike, TimeLike

MAX_WORKERS = 4096
TimeUnit = Literal["days", "weeks", "months", "years"]


class CompetingOptions(TypedDict, total=False):
    """All of ``Options`` but ``cause``, for methods that give it a meaning of their own."""

    data: Any
    where: Any
    strata: ColumnLike
    entry: ColumnLike
    counts: ColumnLike
    sample_weight: ColumnLike
    id: ColumnLike
    cluster: ColumnLike
    event_value: Any
    censored_value: Any
    cutoff: Any
    time_unit: TimeUnit | None
    start_time: TimeLike
    horizon: TimeLike
    timefix: bool
    round_to: TimeLike
    nan_policy: Literal["raise", "omit"]
    workers: int | None
    verify: bool | None
    progress: bool | None


class Options(CompetingOptions, total=False):
    """Keyword options of every function that takes ``time, event, group``.

    Attributes
    ----------
    data
        Frame, mapping, lazy query, path or File; the other arguments are then column names.
    where
        The rows to keep: a mapping from column to value or values, a boolean column, or text such
        as "age >= 65 and sex == 'F'".
    strata
        One column, or a list of them.
    entry
        Delayed entry; a record is at risk on (entry, time].
    counts
        Whole-number frequencies, the same as repeating the rows.
    sample_weight
        Sampling or inverse-probability weights; their scale does not matter.
    id
        The subject, whose rows are intervals (entry, time] that do not overlap.
    cluster
        Records that are not independent, such as a centre or a family; by default id.
    event_value
        The code or codes that mean an event; without it only 0/1, booleans and words such as yes/no
        and dead/alive pass.
    censored_value
        The code or codes that mean censored; all others are events, or with event_value too,
        errors.
    cause
        Where event holds the cause, the one or several that count; the others are censored.
    cutoff
        With time=(start, end), censor everyone at this date and exclude later starters.
    time_unit
        "days", "weeks", "months" or "years", for dates and durations to be converted to.
    start_time
        Condition on being event-free after this time; the clock keeps its origin.
    horizon
        Censor everyone at this time.
    timefix
        Merge times that differ only by round-off, by the rule of R's aeqSurv.
    round_to
        Round times to the nearest multiple of this.
    nan_policy
        "raise" (the default), or "omit" to drop and count incomplete rows.
    workers
        Threads; by default the cores that this process may use.
    verify
        Recompute with fastsurv.reference; by default the FASTSURV_VERIFY variable.
    progress
        Show a progress bar; by default on long runs in a terminal or notebook.
    """

    cause: Any


RUN_OPTIONS = ("workers", "verify", "progress")
_COLUMNS = ("time", "event", "group", *COLUMN_OPTIONS, "strata", "where")


class Request(NamedTuple):
    """``Options`` describes the fields. ``numbers`` and ``labels`` are a method's own columns."""

    time: ColumnLike
    event: ColumnLike = None
    group: ColumnLike = None
    data: Any = None
    where: Any = None
    strata: ColumnLike = None
    entry: ColumnLike = None
    counts: ColumnLike = None
    sample_weight: ColumnLike = None
    id: ColumnLike = None
    cluster: ColumnLike = None
    event_value: Any = None
    censored_value: Any = None
    cause: Any = None
    cutoff: Any = None
    time_unit: TimeUnit | None = None
    start_time: TimeLike = None
    horizon: TimeLike = None
    timefix: bool = False
    round_to: TimeLike = None
    nan_policy: Literal["raise", "omit"] = "raise"
    workers: int | None = None
    verify: bool | None = None
    progress: bool | None = None
    numbers: tuple[tuple[str, ColumnLike], ...] = ()
    labels: tuple[tuple[str, ColumnLike], ...] = ()
    undecided: frozenset[str] = frozenset()  # those ``numbers`` that may turn out to be labels
    is_bare: bool = False  # whether the call gave nothing but the three columns and how to run
    resolved: Roles | None = None  # in place of the arguments, once they are taken apart
    keeps_causes: bool = False  # whether the table is to tell them apart
    accounts: bool = False  # whether to count the rows that each rule leaves out
    causes: Causes | None = None  # of a file whose columns are already parsed
    period: tuple[float, float] | None = None  # the years to keep, by the role ``DATE``

    @classmethod
    def of(
        cls,
        method: Callable[..., object],
        time: ColumnLike,
        event: ColumnLike,
        group: ColumnLike,
        options: CompetingOptions,
    ) -> "Request":
        """``method`` is the public function, whose own options an error lists too."""
        if not options:
            return cls(time, event, group, is_bare=True)
        for name in options:
            if name not in Options.__annotations__:
                own = [name for name in inspect.signature(method).parameters if name != "options"]
                raise unknown("option", name, (*own, *Options.__annotations__))
        request = cls(time, event, group, **options, is_bare=options.keys() <= {*RUN_OPTIONS})
        check_choice("nan_policy", request.nan_policy, ("raise", "omit"))
        check_run(
            request.workers,
            verify=request.verify,
            progress=request.progress,
            timefix=request.timefix,
        )
        if request.time_unit is not None:
            check_choice("time_unit", request.time_unit, DAYS_IN)
        if request.id is not None and request.counts is not None:
            raise InputError(
                "counts repeats rows, but those of one id may not overlap; use cluster"
            )
        return request

    @property
    def reads_causes(self) -> bool:
        return self.keeps_causes or self.cause is not None

    def roles(self, has_matrices: bool = False) -> Roles:
        if self.resolved:
            return self.resolved
        given = {name: own for name in _COLUMNS if (own := getattr(self, name)) is not None}
        return roles_of(given, self.data, has_matrices)

    def settled(self) -> "Request":
        """With its arguments taken apart, and the unit that two dates imply."""
        roles = self.roles()
        if self.time_unit is None and "start" in roles.columns:
            return self._replace(resolved=roles, time_unit="days")
        return self._replace(resolved=roles)

    def columns(self) -> dict[str, ColumnLike]:
        """Every column that is given, by its role."""
        columns = dict(self.roles().columns)
        columns.update(self.numbers + self.labels)
        for role, column in columns.items():
            if type(column) is not str:
                refuse_derived(role, column)
        return columns

    def with_columns(self, columns: Mapping[str, ColumnLike]) -> "Request":
        return self._replace(resolved=self.roles()._replace(columns=columns))

    def refuse(self, method: str, *options: str) -> None:
        for name in options:
            if getattr(self, name) is not None:
                raise InputError(f"{method} cannot honour {name}; logrank and hazard_ratio can")


def check_run(workers: int | None, **switches: bool | None) -> None:
    if workers not in (None, -1):
        check_whole("workers", workers, MAX_WORKERS)
    for name, value in switches.items():
        if value not in (None, True, False):
            raise InputError(f"{name} must be True or False, not {value!r}")
