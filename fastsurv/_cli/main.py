"""Running a command, and turning what goes wrong into one line and an exit status."""

import argparse
import contextlib
import dataclasses
import os
import re
import sys
import warnings
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import fastsurv as fs
from fastsurv._cli.arguments import parser
from fastsurv._cli.columns import column_arguments
from fastsurv._cli.incidence import incidence
from fastsurv._cli.output import as_csv, as_json
from fastsurv._cli.population import net, rate_files
from fastsurv._cli.regression import regression
from fastsurv._errors import check_choice, optional
from fastsurv._plots.picture import picture
from fastsurv._request import RUN_OPTIONS
from fastsurv._results import format_value
from fastsurv._writing import write_atomically

_FILE_FLAGS = [field.name for field in dataclasses.fields(fs.File)][1:]
_DATA_FLAGS = [name for name in fs.Options.__annotations__ if name != "data"]
_PERMUTE_FLAGS = ["statistic", "method", "n_resamples", "stop_after", "rng", "trend", "scores"]
_FORMAT_SUFFIXES = [
    ".csv",
    ".tsv",
    ".json",
    ".html",
    ".htm",
    ".xlsx",
    ".parquet",
    ".png",
    ".svg",
    ".pdf",
]
_PHRASES = {
    "a dict from label to score": "--scores low=1 high=2",
    "use cumulative_incidence and gray_test": "use fastsurv incidence",
    "see cumulative_incidence": "see fastsurv incidence",
    "cox with cause": "the model without --fine-gray",
    "fine_gray": "--fine-gray",
    'as in baseline={"stage": "I"}': "as in --baseline stage=I",
    "name it in baseline": "name it in --baseline",
    "or use Cut": "or use --cut",
    "with cause": "with --cause",
    "or compare or time_lost of cumulative_incidence": "or --at or --tau",
    "Use compare or time_lost of cumulative_incidence": "Use --at or --tau",
    "give standard as a mapping": "give --standard AGE=WEIGHT for each",
    "date is needed": "--date is needed",
    "name the column as survival": "name it with --table-survival",
    "name it as survival": "name it with --table-survival",
    "name the column as probability": "name it with --table-probability",
    "name it as probability": "name it with --table-probability",
    "name it in by or as year": "name it with --table-by or --table-year",
    "Name one as rate (deaths per person-year), probability (of dying within a year) or survival": (
        "Name one with --table-rate (deaths per person-year), --table-probability (of dying within "
        "a year) or --table-survival"
    ),
    "with horizon": "with --horizon",
    "oldest with where": "oldest with --where",
    "out with where": "out with --where",
    "out, use where": "out, use --where",
    "gray_test": "Gray's test",
    "give risk_table an event_value": "name them with event_value",
    "header=True": "--header",
    "header=False": "--no-header",
    "name both with FirstOf": "name it with --or-time or --or-end",
    "give Cut its edges": "give --cut its edges",
    "time must be a pair of dates, (start, end)": "it needs --start and --end",
}
_REPORT_WEIGHTS = ("logrank", "peto-prentice", fs.FlemingHarrington(0, 1))


def main(argv: Sequence[str] | None = None) -> int:
    for stream in (sys.stdout, sys.stderr):
        if hasattr(stream, "reconfigure"):
            stream.reconfigure(errors="backslashreplace")
    try:
        with warnings.catch_warnings(record=True) as cautions:
            warnings.simplefilter("always", fs.FastsurvWarning)
            text = _run(parser().parse_args(argv), cautions)
        for message in dict.fromkeys(str(caution.message) for caution in cautions):
            _say("warning", message)
        sys.stdout.write(text)
        sys.stdout.flush()
    except BrokenPipeError:  # the reader, such as head, has all that it wants
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
    except (fs.InputError, ImportError, OSError, MemoryError) as error:
        _say("error", str(error) or "out of memory; round_to makes the table smaller")
        return 2
    except fs.VerificationError as error:
        _say("verification failed", str(error))
        return 3
    except KeyboardInterrupt:
        _say("error", "interrupted")
        return 130
    return 0


def _flag(name: str) -> str:
    return "--" + name.replace("_", "-")


def _say(kind: str, message: str) -> None:
    """The library's messages name keywords. Outside quoted values, make them name flags."""
    names = [*_FILE_FLAGS, *_DATA_FLAGS, *_PERMUTE_FLAGS, "conf_level", "alternative", "variance"]
    unmistakable = "|".join(name for name in names if "_" in name)
    quoted = r"""'[^']*'|"[^"]*\""""
    keyword = rf"""(?<!\w)(?:{quoted})|\b({"|".join(names)})=({quoted})?|\b({unmistakable})\b"""

    def as_flag(match: re.Match[str]) -> str:
        if not match[1]:
            return _flag(match[3]) if match[3] else match[0]
        value = match[2] or ""
        if value[1:2] == "-":
            return f"{_flag(match[1])}={value}"
        follows = value or re.match(r"[\w\[]", message[match.end() :])
        return _flag(match[1]) + " " * bool(follows) + re.sub(r'^"([^ \']*)"$', r"\1", value)

    for ours, theirs in _PHRASES.items():
        message = message.replace(ours, theirs)
    message = re.sub(r"match=\{(.*): \{(.*): \.\.\.\}\}$", r"--recode \1 \2=...", message)
    line = re.sub(keyword, as_flag, message)
    line = line.replace("permutation_test", "fastsurv permute").replace("trend_test", "--trend")
    print(f"fastsurv: {kind}: {format_value(line)}", file=sys.stderr)


def _run(args: argparse.Namespace, cautions: list[warnings.WarningMessage]) -> str:
    """Do the work, write any files, and return what to print."""

    def given(*names: str) -> dict[str, Any]:
        return {name: value for name in names if (value := getattr(args, name, None)) is not None}

    file = fs.File(args.file, **given(*_FILE_FLAGS))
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
    options: Any = {"data": file, **given(*_DATA_FLAGS), **columns}
    limits: Any = given("conf_type", "conf_level")
    weights = getattr(args, "weight", None)

    if args.command == "report":
        from fastsurv._cli.report import report

        optional("matplotlib", "plot")
        shown = given(
            "time", "or_time", "start", "or_start", "end", "or_end", "event", "group", "cut"
        )
        shown |= given(*_DATA_FLAGS, *_FILE_FLAGS, *limits, "variance")
        settings = {
            _flag(name): "yes" if value is True else _setting(value)
            for name, value in shown.items()
        }
        table = fs.risk_table(time, event, group, **options)
        labels = {_setting(label): label for label in table.groups}
        if args.baseline is not None:
            check_choice("baseline", args.baseline, labels)
        baseline, weights = labels.get(args.baseline), weights or _REPORT_WEIGHTS
        run, settings = given(*RUN_OPTIONS), {"file": args.file, **settings}
        page, fields = report(
            table,
            [{"weight": w, **given("variance")} for w in weights],
            baseline,
            limits,
            run,
            settings,
            cautions,
        )
        if args.output is None:
            return page
        write_atomically(args.output, page.encode(errors="replace"))
        return as_json(fields) if args.json else f"wrote {args.output}\n"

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
        own: Any = given("alternative", "weight", *_PERMUTE_FLAGS)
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
        write_atomically(args.plot, picture(draw, Path(args.plot).suffix.lower()[1:]))
    return _delivered(result, args)


def _setting(value: Any) -> str:
    if isinstance(value, list | tuple):
        return ", ".join(map(_setting, value))
    if isinstance(value, fs.Cut):
        edges = ",".join(map(format_value, value.edges or ())) or f"q{value.quantiles}"
        return f"{value.column}={edges}"
    return str(value)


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
