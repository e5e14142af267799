"""What ``fastsurv cox`` gives: the fit, and the checks that were asked for."""

import argparse
from collections.abc import Callable
from typing import Any

import fastsurv as fs
from fastsurv._cli.parts import Report
from fastsurv._errors import plain_name, unknown


def regression(
    columns: tuple[Any, ...], options: dict[str, Any], args: argparse.Namespace
) -> tuple[Report, Callable[[], Any]]:
    """The report, and what draws its picture."""
    if not columns[2]:
        raise fs.InputError("--covariates is needed: it names the columns of the model")
    if args.fine_gray and args.ties == "efron":
        raise fs.InputError("--fine-gray takes ties by Breslow's rule; leave --ties out")
    if (args.ph_test or args.concordance) and str(args.output).lower().endswith(".csv"):
        raise fs.InputError(
            "a .csv file holds only the coefficients; for the checks too, use .json"
        )
    if args.header is False:
        columns = *columns[:2], list(map(by_position, columns[2]))
        options |= {"offset": by_position(options.get("offset"))}
    options["baseline"] = baselines_of(args.baseline, columns[2])
    fit: Any = fs.fine_gray if args.fine_gray else fs.cox
    fit = fit(*columns, **options, **{} if args.fine_gray else {"ties": args.ties or "efron"})
    checks = {name: getattr(fit, name)() for name in ("ph_test", "concordance") if vars(args)[name]}
    return Report(fit, checks, {}), fit.plot


def by_position(column: Any) -> Any:
    if isinstance(column, fs.Cut):
        return fs.Cut(by_position(column.column), column.edges, quantiles=column.quantiles)
    return int(column) if isinstance(column, str) and column.isdecimal() else column


def baselines_of(words: list[str] | None, covariates: list[Any]) -> dict[str, str | None]:
    names = [str(getattr(own, "column", own)) for own in covariates]
    return dict(_baseline(word, names) for word in words or ())


def _baseline(word: str, names: list[str]) -> tuple[str, str | None]:
    """Both a name and a label may hold an equals sign, as the band >=65 does."""
    known = {plain_name(name): name for name in names}
    for end in (len(word), *(i for i, sign in enumerate(word) if sign == "=")):
        if plain_name(word[:end]) in known:
            return known[plain_name(word[:end])], word[end + 1 :] or None
    raise unknown("covariate in --baseline COLUMN=LABEL:", word.partition("=")[0], names)
