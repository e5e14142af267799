"""What ``fastsurv report`` gives."""

import argparse
import shlex
from collections.abc import Callable
from typing import Any

import fastsurv as fs
from fastsurv._cli.columns import banded
from fastsurv._cli.population import population_of, standard_of
from fastsurv._cli.regression import baselines_of, by_position
from fastsurv._errors import optional

_WIDTH = 80


def report(
    columns: tuple[Any, ...],
    options: dict[str, Any],
    args: argparse.Namespace,
    given: Callable[..., dict[str, Any]],
    words: list[str],
) -> Any:
    """``given`` picks those flags that were set, and ``words`` are the command as it was typed."""
    optional("matplotlib", "plot")
    from fastsurv._report.report import COMMAND

    options |= given("outcome", "at", "display_unit", "baseline", "variance")
    if args.covariates:
        covariates = banded(args, args.covariates)
        covariates = list(map(by_position, covariates)) if args.header is False else covariates
        options["covariates"] = covariates
        options["covariate_baseline"] = baselines_of(args.covariate_baseline, covariates)
    elif args.covariate_baseline:
        raise fs.InputError("covariate_baseline needs covariates")
    flags = ("rates", "age", "date", "standard", "match", "recode")
    if given(*flags, *(name for name in vars(args) if name.startswith("table_"))):
        options |= population_of(args) | {"standard": standard_of(args.standard)}
    token = COMMAND.set(_wrapped(words))
    try:
        return fs.report(*columns, weights=args.weight, **options)
    finally:
        COMMAND.reset(token)


def _quoted(word: str) -> str:
    """A filter's own single quotes read better within double ones."""
    return f'"{word}"' if "'" in word and not set(word) & set('"$`\\!') else shlex.quote(word)


def _wrapped(words: list[str]) -> list[str]:
    """Lines for a POSIX shell, broken only before a flag."""
    parts = ["fastsurv"]
    for word in words:
        if word.startswith("-"):
            parts.append(_quoted(word))
        else:
            parts[-1] += f" {_quoted(word)}"
    lines = parts[:1]
    for part in parts[1:]:
        if len(lines[-1]) + len(part) < _WIDTH:
            lines[-1] += f" {part}"
        else:
            lines[-1:] = f"{lines[-1]} \\", f"    {part}"
    return lines
