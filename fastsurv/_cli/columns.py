"""From the flags that name columns to the library's arguments."""

import argparse
from typing import Any

import fastsurv as fs
from fastsurv._errors import plain_name
from fastsurv._request.conditions import condition_of


def column_arguments(args: argparse.Namespace) -> tuple[Any, Any, dict[str, Any]]:
    """Time and the group or covariates; and the options that differ from their flags."""
    given = [name for name in ("time", "start", "end") if getattr(args, name) is not None]
    if given not in (["time"], ["start", "end"]):
        raise fs.InputError("give either --time, or both --start and --end")
    cuts = {plain_name(own.column): own for own in args.cut or ()}
    if len(cuts) < len(args.cut or ()):
        raise fs.InputError(
            "--cut names a column twice; give all its edges at once, as in age=50,65"
        )

    def first_of(flag: str) -> Any:
        name, others = getattr(args, flag), getattr(args, f"or_{flag}")
        if others and name is None:
            raise fs.InputError(f"--or-{flag} needs --{flag}")
        return fs.FirstOf(name, *others) if others else name

    time, start, end = map(first_of, ("time", "start", "end"))
    covariates, strata = banded(args, getattr(args, "covariates", None)), banded(args, args.strata)
    groups = list(covariates) if args.command == "cox" else banded(args, args.group)
    groups += [own for own in cuts.values() if own not in groups + strata + covariates]
    options: dict[str, Any] = {"strata": strata or None}
    options |= {
        name: list(dict.fromkeys(getattr(args, name) or ())) or None for name in ("id", "cluster")
    }
    if where := args.where:
        for own in where:  # each by itself, so that none can reach into the next
            condition_of(own)
        options["where"] = (
            where[0] if len(where) == 1 else " and ".join(f"({own})" for own in where)
        )
    return (start, end) if time is None else time, groups or None, options


def banded(args: argparse.Namespace, names: list[str] | None) -> list[Any]:
    """Each column once, and as its bands if ``--cut`` names it."""
    cuts = {plain_name(own.column): own for own in args.cut or ()}
    return [cuts.get(plain_name(name), name) for name in dict.fromkeys(names or ())]
