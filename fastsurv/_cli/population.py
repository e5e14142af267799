"""What ``fastsurv net`` gives: the curves, and the tests and probabilities that go with them."""

import argparse
from collections.abc import Callable
from contextlib import nullcontext
from functools import partial
from typing import Any

import fastsurv as fs
from fastsurv._cli.parts import Report, unless_refused
from fastsurv._errors import plain_name, unknown
from fastsurv._results import Result


def net(
    columns: tuple[Any, ...],
    options: dict[str, Any],
    args: argparse.Namespace,
    given: Callable[..., dict[str, Any]],
) -> tuple[Report, Callable[[], Any]]:
    """The report, and what draws its picture. ``given`` picks those flags that were set."""
    if (args.crude or args.smr) and str(args.output).lower().endswith(".csv"):
        raise fs.InputError("a .csv file holds only the curves; for the rest too, use .json")
    options |= population_of(args) | given("period")
    time, event, group = columns
    own = given("method", "conf_type", "conf_level")
    whole = fs.net_survival(
        time, event, group, standard=standard_of(args.standard), **own, **options
    )
    curves, parts = whole if args.at is None else whole.at(args.at), dict[str, Result]()
    if args.crude:
        parts["crude"] = whole.crude(args.at or list(dict.fromkeys(whole.summary().time)))
    if args.alternative or group is not None:
        with nullcontext() if args.alternative else unless_refused("no test is given"):
            parts["test"] = fs.net_logrank(
                time, event, group, **given("alternative"), **_banded(args, options)
            )
    if args.smr:
        parts["smr"] = fs.one_sample_logrank(time, event, group, **given("conf_level"), **options)
    draw = partial(whole.plot, pvalue=parts.get("test", False))
    return Report(curves, parts, {"summary": whole.summary()}), draw


def population_of(args: argparse.Namespace) -> dict[str, Any]:
    """The rate table, and what places a record in it."""
    if args.rates is None or args.age is None:
        raise fs.InputError("--rates and --age are needed: the life table, and the age in years")
    names = ("age", "year", "rate", "probability", "survival", "by")
    files = rate_files(args.rates)
    rates = fs.RateTable(
        files.get("", files), **{name: getattr(args, f"table_{name}") for name in names}
    )
    age, date, match = _named(args, args.age), _named(args, args.date), _match(args, rates)
    return {"rates": rates, "age": age, "date": date, "match": match}


def _banded(args: argparse.Namespace, options: dict[str, Any]) -> dict[str, Any]:
    """Standardised curves are compared within the standard's age bands."""
    if args.standard is None:
        return options
    from fastsurv._population.standards import Standard

    bands = fs.Cut(options["age"], Standard.of(standard_of(args.standard)).ages[1:])
    return options | {"strata": [*(options.get("strata") or ()), bands]}


def _named(args: argparse.Namespace, column: str | None) -> Any:
    return int(column) if args.header is False and column and column.isdecimal() else column


def rate_files(words: list[str]) -> dict[str, str]:
    """By label, which is empty if there is just the one."""
    if len(words) == 1:
        return {"": words[0]}
    if not all("=" in word[1:] for word in words):
        raise fs.InputError("--rates takes one file, or LABEL=FILE for each sex")
    return dict(word.split("=", 1) for word in words)


def _match(args: argparse.Namespace, rates: fs.RateTable) -> dict[Any, Any]:
    known = {plain_name(name): name for name in rates.by}
    match: dict[Any, tuple[Any, dict[str, str]]] = {name: (name, {}) for name in rates.by}

    def column(flag: str, name: str) -> Any:
        if plain_name(name) not in known:
            raise unknown(f"column of the rate table in {flag}", name, rates.by)
        return known[plain_name(name)]

    for word in args.match or ():
        name, _, own = word.partition("=")
        if not own:
            raise fs.InputError(
                f"--match takes TABLE_COLUMN=COLUMN, as in sex=gender, not {word!r}"
            )
        match[column("--match", name)] = _named(args, own), {}
    for name, *pairs in args.recode or ():
        if not pairs or not all("=" in pair for pair in pairs):
            raise fs.InputError("--recode takes a column and its codes, as in sex 1=Male 2=Female")
        match[column("--recode", name)][1].update(pair.split("=", 1) for pair in pairs)
    return match


def standard_of(words: list[str] | None) -> Any:
    if words is None or (len(words) == 1 and "=" not in words[0]):
        return words and words[0]
    try:
        return {float(age): float(weight) for age, weight in (own.split("=") for own in words)}
    except ValueError:
        raise fs.InputError(
            "--standard takes icss1, icss2 or icss3, or AGE=WEIGHT for each band, as in 0=4 65=6"
        ) from None
