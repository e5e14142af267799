"""What ``fastsurv incidence`` gives: the curves, and what compares them, from one read."""

import argparse
from collections.abc import Callable
from contextlib import nullcontext
from functools import partial
from typing import Any

import fastsurv as fs
from fastsurv._cli.parts import Report, unless_refused
from fastsurv._errors import check_choice
from fastsurv._request import RUN_OPTIONS
from fastsurv._results import Result, result


@result
class IncidenceReport(Report):
    _tests: list[Any]

    def to_dict(self) -> dict[str, Any]:
        return super().to_dict() | {"tests": [test.to_dict() for test in self._tests]}

    def __repr__(self) -> str:
        return "\n\n".join([super().__repr__(), *map(repr, self._tests)])


def incidence(
    columns: tuple[Any, ...],
    options: dict[str, Any],
    args: argparse.Namespace,
    given: Callable[..., dict[str, Any]],
) -> tuple[IncidenceReport, Callable[[], Any]]:
    """The report, and what draws its picture. ``given`` picks those flags that were set."""
    if args.stacked and not args.plot:
        raise fs.InputError("--stacked needs --plot")
    if args.baseline is not None and args.at is None and args.tau is None:
        raise fs.InputError("--baseline needs --at or --tau")
    run = given(*RUN_OPTIONS)
    table = fs.risk_table(
        *columns, **{name: own for name, own in options.items() if name != "cause"}
    )
    whole = fs.cumulative_incidence(
        table, **given("cause", "variance", "conf_type", "conf_level"), **run
    )
    labels, parts = {str(label): label for label in table.groups}, dict[str, Result]()
    if args.baseline is not None:
        check_choice("baseline", args.baseline, labels)
    baseline, is_compared = labels.get(args.baseline), len(labels) > 1
    if args.at is not None and is_compared:
        with unless_refused("no differences are given"):
            parts["comparison"] = whole.compare(args.at, baseline=baseline)
    if args.tau is not None:
        parts["time_lost"] = whole.time_lost(args.tau, baseline=baseline)
    own, tests = given("rho", "alternative"), []
    if own or is_compared:
        with nullcontext() if own else unless_refused("no test is given"):
            tests = [fs.gray_test(table, cause=cause, **own, **run) for cause in whole.causes]
    shown = tests[0] if len(tests) == 1 and not args.stacked else False
    draw = partial(whole.plot, "stacked" if args.stacked else "curves", pvalue=shown)
    curves = whole if args.at is None else whole.at(args.at)
    return IncidenceReport(curves, parts, {"summary": curves.summary()}, tests), draw
