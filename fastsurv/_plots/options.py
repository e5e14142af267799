"""The keywords that every plot of curves shares."""

from collections.abc import Mapping, Sequence
from datetime import timedelta
from numbers import Real
from typing import Any, NamedTuple, TypedDict

import numpy as np

from fastsurv._errors import InputError, check_choice, check_number, unknown
from fastsurv._plots.clock import SECONDS_IN
from fastsurv._types import Label

Range = tuple[float | None, float | None]
MOST_TICKS = 200


class PlotOptions(TypedDict, total=False):
    """Keyword options of every plot of curves. Times and heights are as the axes show them.

    Attributes
    ----------
    display_unit : {"years", "months", "weeks", "days", "hours", "minutes", "seconds"}
        The unit to show. The data's own must be known: from dates, durations or their
        ``time_unit``.
    ticks : float or list
        The step between ticks, or the ticks themselves. By default, round ones for the unit.
    xlim, ylim : pair
        The ends of an axis. Either may be None.
    percent : bool
        Show probabilities in percent.
    events, censored : bool
        Add to the table those that have happened up to and at each tick.
    median : bool
        Draw lines from one half to each curve, and down to its median.
    hazard_ratio : bool or result
        A note: True for that of ``fastsurv.hazard_ratio``; or the result of it, or of a model.
    note : str
        A note of your own.
    labels, colors, linestyles : list or mapping
        One for each group, in order, or by group. One colour or style is taken for all. Labels
        may be by cause or stratum too; so may the styles of curves that these tell apart.
    legend : bool or str
        False for none; "above"; or a place as matplotlib names it, such as "lower left".
    title, xlabel, ylabel : str
        Shown as they are typed.
    panels : bool
        A panel for each stratum. ``ax`` is then a list of Axes, as is what the plot returns.
    """

    display_unit: str | None
    ticks: float | Sequence[float] | None
    xlim: Range | None
    ylim: Range | None
    percent: bool
    events: bool
    censored: bool
    median: bool
    hazard_ratio: Any
    note: str | None
    labels: Sequence[str] | Mapping[Any, str] | None
    colors: Any
    linestyles: Any
    legend: bool | str
    title: str | None
    xlabel: str | None
    ylabel: str | None
    panels: bool


class Look(NamedTuple):
    """The options, checked, with those that the methods name themselves."""

    limits: bool = True
    censor_marks: bool = False
    at_risk: bool = False
    pvalue: Any = False
    display_unit: str | None = None
    ticks: Any = None
    xlim: Range = (None, None)
    ylim: Range = (None, None)
    percent: bool = False
    events: bool = False
    censored: bool = False
    median: bool = False
    hazard_ratio: Any = False
    note: str | None = None
    labels: Any = None
    colors: Any = None
    linestyles: Any = None
    legend: bool | str = True
    title: str | None = None
    xlabel: str | None = None
    ylabel: str | None = None
    panels: bool = False

    @classmethod
    def of(cls, options: PlotOptions, **own: Any) -> "Look":
        if "time_unit" in options:
            raise InputError("time_unit goes with the data; to show another, give display_unit")
        for name in options:
            if name not in PlotOptions.__annotations__:
                raise unknown("option", name, ("ax", *own, *PlotOptions.__annotations__))
        given: dict[str, Any] = {k: v for k, v in options.items() if v is not None}
        for name in given.keys() & {"percent", "events", "censored", "median", "panels"}:
            if not isinstance(given[name], bool | np.bool_):
                raise InputError(f"{name} must be True or False, not {given[name]!r}")
        if not isinstance(given.get("legend", True), str | bool | np.bool_):
            raise InputError(f"legend must be True, False or a place, not {given['legend']!r}")
        if "display_unit" in given:
            check_choice("display_unit", given["display_unit"], SECONDS_IN)
        if "ticks" in given:
            given["ticks"] = _ticks(given["ticks"])
        given |= {name: _range(name, given[name]) for name in given.keys() & {"xlim", "ylim"}}
        return cls(**own, **given)

    @property
    def rows(self) -> list[str]:
        """Of the table."""
        return [name for name in ("at_risk", "events", "censored") if getattr(self, name)]

    def each(self, option: str, keys: Sequence[Label], others: Sequence[Label]) -> dict[Label, Any]:
        """What ``labels``, ``colors`` or ``linestyles`` gives to the keys, or by name to others."""
        given = getattr(self, option)
        if given is None:
            return {}
        if isinstance(given, Mapping):
            for key in given:
                if key not in keys and key not in others:
                    raise unknown(f"key of {option}", key, dict.fromkeys([*keys, *others]))
            return dict(given)
        if isinstance(given, str) or (
            isinstance(given, tuple) and given and isinstance(given[0], Real)
        ):
            given = [given] * (1 if option == "labels" else len(keys))
        given = list(given) if np.iterable(given) else [given]
        if len(given) < len(keys) or (option == "labels" and len(given) > len(keys)):
            raise InputError(
                f"{option} has {len(given)}, but there are {len(keys)}: {list(keys)[:10]}"
            )
        return dict(zip(keys, given, strict=False))


def _ticks(given: Any) -> float | list[float]:
    is_step = not np.iterable(given) or isinstance(given, str)
    ticks = [given] if is_step else list(given)
    if any(isinstance(own, np.timedelta64 | timedelta) for own in ticks):
        raise InputError("ticks are numbers in the unit that is shown; choose it with display_unit")
    if is_step:
        check_number("ticks", given)
        return float(given)
    for own in ticks:
        check_number("each of ticks", own, zero_ok=True)
    if not 0 < len(ticks) <= MOST_TICKS:
        raise InputError(f"ticks must hold from 1 to {MOST_TICKS} times, not {len(ticks):,}")
    return sorted(set(map(float, ticks)))


def _range(name: str, given: Any) -> Range:
    ends = list(given) if np.iterable(given) else []
    known = [own for own in ends if own is not None]
    are_numbers = all(
        isinstance(own, Real) and not isinstance(own, np.timedelta64) and np.isfinite(float(own))
        for own in known
    )
    if len(ends) != 2 or not are_numbers or (known[1:] and known[0] >= known[1]):
        raise InputError(f"{name} must be a pair of numbers or None, low to high, not {given!r}")
    return ends[0], ends[1]
