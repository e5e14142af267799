"""Doing what the flags ask, and delivering the result."""

import argparse
import contextlib
from pathlib import Path
from typing import Any

import fastsurv as fs
from fastsurv._cli.columns import column_arguments
from fastsurv._cli.incidence import incidence
from fastsurv._cli.messages import DATA_FLAGS, FILE_FLAGS, PERMUTE_FLAGS
from fastsurv._cli.output import as_csv, as_json
from fastsurv._cli.population import net, rate_files
from fastsurv._cli.regression import regression
from fastsurv._cli.report import report
from fastsurv._errors import check_choice, optional
from fastsurv._plots.picture import picture
from fastsurv._writing import write_atomically

_FORMAT_SUFFIXES = (
    ".csv", ".tsv", ".json", ".html", ".htm", ".xlsx", ".parquet", ".png", ".svg", ".pdf"
)  # fmt: skip
_LOOK_FLAGS = (
    "ticks", "xlim", "ylim", "display_unit", "percent", "median", "panels", "title", "xlabel",
    "ylabel", "failure", "pvalue", "table",
)  # fmt: skip


def run(args: argparse.Namespace, words: list[str]) -> str:
    """Do the work, write any files, and return what to print."""

    def given(*names: str) -> dict[str, Any]:
        return {name: value for name in names if (value := getattr(args, name, None)) is not None}

    file = fs.File(args.file, **given(*FILE_FLAGS))
    if args.command == "report":
        args.output = args.output or "report.html"
    args.output = None if args.output == "-" else args.output
    _check_outputs(file, args)
    if args.command == "describe":
        return _delivered(fs.describe(file, **given("workers", "progress")), args)
    event, (time, group, columns) = args.event, column_arguments(args)
    if group is None and args.command in ("logrank", "permute"):
        raise fs.InputError("--group is needed: it names the column with the groups to compare")
    if getattr(args, "scores", None):
        args.scores = _scores(args.scores)
    options: Any = {"data": file, **given(*DATA_FLAGS), **columns}
    limits: Any = given("conf_type", "conf_level")
    weights = getattr(args, "weight", None)

    if args.command == "report":
        page = report((time, event, group), options | limits, args, given, words)
        if args.output is None:
            return page.html
        write_atomically(args.output, page.html.encode(errors="replace"))
        return as_json(page.to_dict()) if args.json else f"wrote {args.output}\n"

    look = _look(args, given(*_LOOK_FLAGS))
    result: Any
    draw: Any
    if args.command == "km":
        whole = fs.kaplan_meier(time, event, group, **limits, **options)
        result, draw = whole if args.at is None else whole.at(args.at), whole.plot
    elif args.command == "incidence":
        result, draw = incidence((time, event, group), options, args, given)
    elif args.command == "net":
        result, draw = net((time, event, group), options, args, given)
    elif args.command == "cox":
        result, draw = regression(
            (time, event, group), options | given("offset", "conf_level"), args
        )
    elif args.command == "permute":
        own: Any = given("alternative", "weight", *PERMUTE_FLAGS)
        result = fs.permutation_test(time, event, group, **own, **limits, **options)
        draw = result.plot
    elif weights and len(weights) > 1:
        raise fs.InputError("logrank takes one --weight; permute tests the maximum of several")
    else:
        test: Any = fs.trend_test if args.trend or args.scores else fs.logrank
        result = test(
            time,
            event,
            group,
            weight=(weights or ["logrank"])[0],
            **given("alternative", "scores", "variance"),
            **options,
        )

    if getattr(args, "plot", None):
        write_atomically(
            args.plot, picture(lambda: draw(**look), Path(args.plot).suffix.lower()[1:])
        )
    return _delivered(result, args)


def _look(args: argparse.Namespace, given: dict[str, Any]) -> dict[str, Any]:
    """The options of a plot of curves."""
    if given and not args.plot:
        raise fs.InputError(f"--{next(iter(given)).replace('_', '-')} needs --plot")
    given |= dict.fromkeys(given.pop("table", ()), True)
    given |= {"kind": "failure"} if given.pop("failure", False) else {}
    if len(given.get("ticks", ())) == 1:
        given["ticks"] = given["ticks"][0]
    return given


def _delivered(result: Any, args: argparse.Namespace) -> str:
    """Write the result to its file, or return it to print."""
    suffix = Path(args.output or "").suffix.lower()
    if args.json or suffix == ".json":
        text = as_json(
            result.to_dict()
            | ({"summary": result.summary().to_dict()} if args.command == "km" else {})
        )
    else:
        text = as_csv(result) if suffix == ".csv" else f"{result}\n"
    if args.output is None:
        return text
    write_atomically(args.output, text.encode(errors="replace"))
    return ""


def _scores(words: list[str]) -> Any:
    """Scores in order, or LABEL=SCORE for each. A label may have been read as a number."""
    pairs = [word.rpartition("=") for word in words]
    try:
        scores = [float(score) for _, _, score in pairs]
    except ValueError:
        raise fs.InputError("--scores takes numbers, or LABEL=NUMBER for each group") from None
    if not any(label for label, _, _ in pairs):
        return scores
    named: dict[Any, float] = {}
    for (label, _, _), score in zip(pairs, scores, strict=True):
        named[label] = score
        with contextlib.suppress(ValueError):
            named[float(label)] = score
    return named


def _check_outputs(file: fs.File, args: argparse.Namespace) -> None:
    """Before the work, which may be long."""
    output, plot = args.output, getattr(args, "plot", None)
    suffix = Path(output or "").suffix.lower()
    kinds = (
        (".html", ".htm") if args.command == "report" else (".json", *[".csv"] * (not args.json))
    )
    if suffix in _FORMAT_SUFFIXES and suffix not in kinds:
        raise fs.InputError(f"this result cannot be written as {suffix}; use {' or '.join(kinds)}")
    if plot is not None:
        check_choice("picture format", Path(plot).suffix.lower()[1:], ("png", "svg", "pdf"))
        optional("matplotlib", "plot")
    inputs = [file, *map(fs.File, rate_files(getattr(args, "rates", None) or []).values())]
    for path in map(Path, filter(None, (output, plot))):
        if path.is_dir() or not path.parent.is_dir():
            raise fs.InputError(f"cannot write {path}: it must be a file in a folder that exists")
        if path.is_file() and not Path(file.path).is_fifo():
            optional("pyarrow", "io")
            from fastsurv._sources.files.locations import locations

            if any(path.samefile(own.path) for each in inputs for own in locations(each)):
                raise fs.InputError(f"{path} is an input; write the result somewhere else")
