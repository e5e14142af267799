"""From the flags that name columns to the library's arguments."""

import argparse
from typing import Any

import fastsurv as fs
from fastsurv._request.conditions import condition_of


def column_arguments(args: argparse.Namespace) -> tuple[Any, Any, Any, dict[str, Any]]:
    """Time, event and group, and the options that are columns."""
    given = [name for name in ("time", "start", "end") if getattr(args, name) is not None]
    if given not in (["time"], ["start", "end"]):
        raise fs.InputError("give either --time, or both --start and --end")

    def column(name: str | None) -> str | int | None:
        return int(name) if args.header is False and name and name.isdecimal() else name

    def first_of(flag: str) -> Any:
        name, others = getattr(args, flag), getattr(args, f"or_{flag}")
        if others and name is None:
            raise fs.InputError(f"--or-{flag} needs --{flag}")
        return fs.FirstOf(*map(column, [name, *others])) if others else column(name)

    cuts = {
        own.column: fs.Cut(column(own.column), own.edges, quantiles=own.quantiles)
        for own in args.cut or ()
    }

    def listed(names: list[str] | None, may_cut: bool = False) -> list[Any] | None:
        each = [(may_cut and cuts.get(name)) or column(name) for name in dict.fromkeys(names or ())]
        return each or None

    time, start, end = map(first_of, ("time", "start", "end"))
    groups = [*(args.group or ()), *(name for name in cuts if name not in (args.strata or ()))]
    options: dict[str, Any] = {
        n: column(getattr(args, n)) for n in ("entry", "counts", "sample_weight")
    }
    options |= {
        "strata": listed(args.strata, True),
        "id": listed(args.id),
        "cluster": listed(args.cluster),
    }
    if where := args.where:
        for own in where:  # each by itself, so that none can reach into the next
            condition_of(own)
        options["where"] = (
            where[0] if len(where) == 1 else " and ".join(f"({own})" for own in where)
        )
    found = {name: own for name, own in options.items() if own is not None}
    return (start, end) if time is None else time, column(args.event), listed(groups, True), found
