"""The columns that one call wants from a file, and the role of each."""

import re
from collections.abc import Callable, Mapping, Sequence
from typing import Any

from fastsurv._errors import InputError, warn
from fastsurv._records.meanings import Meanings
from fastsurv._records.records import Records, read_records
from fastsurv._request import COLUMN_OPTIONS
from fastsurv._sources.containers import Column, several
from fastsurv._sources.files.batches import Batch, plain_name


class Request:
    """The columns of one call, each under the key that ``read_records`` gives it."""

    def __init__(
        self,
        time: Any,
        event: Any,
        group: Any,
        options: Mapping[str, Any],
        numbers: Sequence[str] = (),
        labels: Sequence[str] = (),
    ) -> None:
        strata = [] if options.get("strata") is None else several(options["strata"], {})
        self.strata = (
            ["strata"] if len(strata) == 1 else [f"strata[{i}]" for i in range(len(strata))]
        )
        self.dated = list(time) if isinstance(time, tuple | list) and len(time) == 2 else []
        self.time, self.event, self.options = self.dated[1] if self.dated else time, event, options
        amounts = {key: options.get(key) for key in COLUMN_OPTIONS if key != "strata"}
        self.numbers = {key: name for key, name in amounts.items() if name is not None}
        self.numbers |= {f"number {name}": name for name in numbers}
        self.labels = {} if group is None else {"group": group}
        self.labels |= dict(zip(self.strata, strata, strict=True)) | {
            f"label {name}": name for name in labels
        }
        self.names = {"time": self.time, **self.numbers, **self.labels} | (
            {} if event is None else {"event": event}
        )
        if not all(isinstance(name, str) for name in (*self.names.values(), *self.dated)):
            raise InputError(
                "with a file as data, give every column by name; time may be (start, end)"
            )
        self.wanted = list(dict.fromkeys([*self.dated, *self.names.values()]))
        if event is None and self.dated:
            raise InputError("follow-up from dates needs an event column")
        coded = options.get("event_value") is not None or options.get("censored_value") is not None
        if coded and event is None:
            raise InputError("event_value and censored_value need an event column")
        if not coded and plain_name(event) in ("cnsr", "censored", "is_censored"):
            raise InputError(
                f"in a column named {event!r}, 1 usually means censored; "
                "pass censored_value=1 or event_value=1"
            )
        if not coded and re.search("censor|alive|survived", plain_name(event)):
            warn(f"in {event!r}, 1, true and yes count as events; if not, pass censored_value")

    def columns(self, meanings: Meanings, batch: Batch) -> dict[str, Column]:
        if self.event is None:
            time, event = meanings.marked_times(batch, self.time)
        else:
            time = (
                meanings.follow_up(batch, *self.dated)
                if self.dated
                else meanings.numbers(batch, self.time)
            )
            event = meanings.events(batch, self.event, self.options)
        columns = {"time": time, "event": event}
        columns |= {key: meanings.numbers(batch, name) for key, name in self.numbers.items()}
        return columns | {key: meanings.labels(batch, name) for key, name in self.labels.items()}

    def arguments(self, column: Callable[[str], Any]) -> tuple[Any, Any, Any, dict[str, Any]]:
        """``time, event, group, options``, with ``column(key)`` for each column."""
        own = {key: column(key) for key in COLUMN_OPTIONS if key in self.numbers}
        own |= {
            "strata": list(map(column, self.strata)) or None,
            "event_value": None,
            "censored_value": None,
        }
        group = column("group") if "group" in self.labels else None
        return column("time"), column("event"), group, {**self.options, **own}

    def records(self, columns: Mapping[str, Column]) -> Records:
        *three, options = self.arguments(columns.__getitem__)
        return read_records(*three, options | {"data": None, "workers": 1})  # type: ignore[call-arg]
