"""The commands and their flags."""

import argparse
import re
import sys
from typing import Any, NoReturn

from fastsurv._errors import InputError, warn
from fastsurv._pvalues import ALTERNATIVES
from fastsurv._request.request import DAYS_IN
from fastsurv._sources.files.file import FORMATS
from fastsurv._specs import WEIGHT_NAMES, Cut, FlemingHarrington, Modest, Weight
from fastsurv._stat_tests.variances import VARIANCES
from fastsurv._version import __version__

_EXAMPLES = """examples:
  fastsurv describe trial.csv
  fastsurv logrank trial.csv --time days --event dead --group arm --strata site
  fastsurv report adtte.xpt --time AVAL --event CNSR --event-value 0 --where "PARAMCD == 'OS'"
  fastsurv km trial.csv --time days --event dead --group arm --plot km.png
  fastsurv incidence registry.csv --time days --event cause --censored-value alive --group stage
  fastsurv cox registry.csv --time days --event dead --covariates arm stage age --baseline stage=I
  fastsurv net registry.csv --time days --event dead --age age --date diagnosed --rates popmort.dta
  fastsurv logrank clinical.tsv --time died --or-time last_seen --event status --cut age=50,65
  fastsurv permute 'exports/*.parquet' --start diagnosed --end last_seen --event status --group arm
  fastsurv report trial.xlsx --time weeks --group arm --output report.html

exit status: 0 done, 2 bad input or options, 3 verification failed, 130 interrupted"""

_SEVERAL: dict[str, Any] = {"nargs": "+", "action": "extend"}
_COLUMNS: dict[str, Any] = {"metavar": "COLUMN", "action": "append"}
_DASHES = "\0"  # which no argument can hold


class _Parser(argparse.ArgumentParser):
    def __init__(self, **style: Any) -> None:
        super().__init__(**style)
        self.register("action", None, _Once)

    def error(self, message: str) -> NoReturn:
        raise InputError(f"{message} (see {self.prog} --help)")

    def parse_args(self, args: Any = None, namespace: Any = None) -> Any:
        """Before Python 3.13, argparse drops a value that is --, as in --missing=--."""
        words = sys.argv[1:] if args is None else list(args)
        hidden = [re.sub(r"^(--[\w-]+=)--$", rf"\1{_DASHES}", word) for word in words]
        found = super().parse_args(hidden, namespace)
        for name, value in vars(found).items():
            if isinstance(value, list):
                setattr(found, name, ["--" if own == _DASHES else own for own in value])
            elif value == _DASHES:
                setattr(found, name, "--")
        return found


class _Once(argparse.Action):
    """The last value counts, as is usual, but an earlier one is not lost without a word."""

    def __call__(self, _: Any, found: Any, value: Any, flag: str | None = None) -> None:
        if getattr(found, self.dest) not in (None, value):
            warn(f"{flag} is given more than once, and only the last counts: {value!r}")
        setattr(found, self.dest, value)


def _cut(text: str) -> Cut:
    column, _, edges = text.rpartition("=")
    try:
        if not column:
            raise ValueError("no column is named")
        if edges.startswith("q"):
            return Cut(column, quantiles=int(edges[1:]))
        return Cut(column, list(map(float, edges.split(","))))
    except ValueError as error:
        raise argparse.ArgumentTypeError(
            f"{text!r} is not like age=50,65 or age=q4: {error}"
        ) from None


def _weight(text: str) -> Weight:
    name, _, parameters = text.lower().replace("(", ":").rstrip(")").partition(":")
    try:
        if name in ("fh", "fleming-harrington"):
            rho, gamma = map(float, parameters.split(","))
            return FlemingHarrington(rho, gamma)
        return Modest(float(parameters)) if name == "modest" else WEIGHT_NAMES[text.lower()]
    except (KeyError, ValueError):
        choices = f"{', '.join(WEIGHT_NAMES)}, fh:RHO,GAMMA or modest:TIME"
        raise argparse.ArgumentTypeError(
            f"{text!r} is not a weight; choose from {choices}"
        ) from None


def _data_flags(parser: argparse.ArgumentParser, has_groups: bool) -> None:
    add = parser.add_argument_group("columns").add_argument
    add(
        "--time", metavar="COLUMN", help="follow-up time; without --event, 12+ means censored at 12"
    )
    add("--start", metavar="COLUMN", help="with --end, dates that give the follow-up in days")
    add("--end", metavar="COLUMN", help="the date of the event or of censoring")
    for flag in ("time", "start", "end"):
        add(
            f"--or-{flag}", help=f"stands in where --{flag} is missing; may be repeated", **_COLUMNS
        )
    add("--event", metavar="COLUMN", help="0/1, true/false, yes/no or dead/alive; or the cause")
    if has_groups:
        add("--group", help="the groups to compare; repeat it to combine columns", **_COLUMNS)
    add(
        "--cut",
        type=_cut,
        action="append",
        metavar="COLUMN=EDGES",
        help=f"{'group' if has_groups else 'adjust'}, or stratify, by bands: age=50,65, or age=q4 "
        "for quartiles",
    )
    add("--strata", metavar="COLUMN", help="compare within these", **_SEVERAL)
    add("--entry", metavar="COLUMN", help="delayed entry: at risk on (entry, time]")
    add("--counts", metavar="COLUMN", help="how many records each row stands for")
    add("--sample-weight", metavar="COLUMN", help="sampling or inverse-probability weights")
    add("--id", help="the subject, whose rows may not overlap", **_COLUMNS)
    add("--cluster", help="records that are not independent, such as a centre", **_COLUMNS)
    add = parser.add_argument_group("data").add_argument
    add("--where", action="append", help="the rows to keep: \"age >= 65 and sex in ('F', 'X')\"")
    add("--cutoff", metavar="DATE", help="with --start and --end, censor everyone at this date")
    add("--time-unit", choices=DAYS_IN, help="for dates and durations to be converted to")
    add("--event-value", metavar="CODE", help="the codes that mean an event", **_SEVERAL)
    add(
        "--censored-value",
        metavar="CODE",
        help="the codes that mean censored; with --event-value, any other is an error",
        **_SEVERAL,
    )
    add(
        "--cause",
        metavar="CODE",
        help="where --event holds causes, those that count; for incidence, those to report",
        **_SEVERAL,
    )
    add("--start-time", type=float, metavar="TIME", help="a landmark: follow up from this time")
    add("--horizon", type=float, metavar="TIME", help="censor everyone at this time")
    add("--round-to", type=float, metavar="STEP", help="round times to multiples of this")
    add(
        "--timefix",
        action="store_true",
        default=None,
        help="merge times that differ by round-off, as R does",
    )
    add(
        "--nan-policy",
        choices=["raise", "omit"],
        help="omit: drop and count rows with missing values",
    )


def _file_flags(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "file", metavar="FILE", help="a file, a folder, a quoted glob, or - for standard input"
    )
    add = parser.add_argument_group(
        "file (each is needed only if the file does not show it)"
    ).add_argument
    add("--format", choices=FORMATS, metavar="FORMAT", help=", ".join(FORMATS))
    add("--encoding", help="the code page, such as cp1252")
    add(
        "--delimiter",
        type=lambda text: "\t" if text in ("tab", "\\t") else text,
        help="one character, tab, or whitespace for aligned columns",
    )
    add(
        "--header",
        action=argparse.BooleanOptionalAction,
        help="without one, give each column by its position, from 0",
    )
    add("--decimal", choices=[".", ","], metavar="MARK", help="the decimal mark: . or ,")
    add(
        "--date-format", metavar="FORMAT", help="dmy, mdy, serial, or a pattern such as %%d/%%m/%%y"
    )
    add("--sheet", help="the sheet of a workbook")
    add("--catalog", metavar="FILE", help="the .sas7bcat with a SAS data set's value labels")
    add(
        "--missing",
        metavar="TEXT",
        help="the texts that mean missing, in place of NA and the like",
        **_SEVERAL,
    )
    add("--also-missing", metavar="TEXT", help="further such texts or codes", **_SEVERAL)


def _run_flags(parser: argparse.ArgumentParser, verifies: bool = True) -> None:
    add = parser.add_argument_group("run").add_argument
    add("--workers", type=int, metavar="N", help="threads (default: the usable cores)")
    if verifies:
        add(
            "--verify",
            action="store_true",
            default=None,
            help="recompute with the slow reference and compare",
        )
    add("--progress", action=argparse.BooleanOptionalAction, help="default: on a terminal")
    add("--json", action="store_true", help="print the result as JSON")
    add(
        "-o",
        "--output",
        metavar="FILE",
        help="write to a file: .csv for the table, .json for JSON; for report, the page",
    )


def _incidence_flags(add: Any) -> None:
    add("--variance", choices=["delta", "aalen"], help="default: delta")
    add("--tau", type=float, metavar="TIME", help="also give the time lost to each cause by then")
    add("--baseline", metavar="LABEL", help="the group to compare with (default: the first)")
    add("--rho", type=float, help="the weight of Gray's test; above 0 stresses early times")
    add("--alternative", choices=ALTERNATIVES, help="greater: the second group has more")
    add("--stacked", action="store_true", help="with --plot, pile the causes up for each group")


def _cox_flags(add: Any) -> None:
    add("--covariates", "--covariate", metavar="COLUMN", help="numbers, or labels", **_SEVERAL)
    add(
        "--baseline",
        metavar="COLUMN=LABEL",
        help="the level to compare with; COLUMN alone takes the first. Numbers become labels",
        **_SEVERAL,
    )
    add("--ties", choices=["efron", "breslow"], help="default: efron")
    add("--offset", metavar="COLUMN", help="added to the log hazard")
    add("--fine-gray", action="store_true", help="model the incidence of --cause, not its hazard")
    add("--ph-test", action="store_true", help="also test proportional hazards")
    add("--concordance", action="store_true", help="also give Harrell's concordance")


def _net_flags(command: argparse.ArgumentParser, add: Any) -> None:
    add("--age", metavar="COLUMN", help="the age in years at time 0")
    add("--date", metavar="COLUMN", help="the date or decimal year then (default: --start)")
    add("--method", choices=["pohar-perme", "ederer2"], help="default: pohar-perme")
    add("--standard", metavar="X", help="icss1, icss2, icss3, or AGE=WEIGHT each band", **_SEVERAL)
    add("--period", nargs=2, metavar=("FROM", "TO"), help="years or dates; 2015 2020 is five years")
    add("--alternative", choices=ALTERNATIVES, help="greater: the second group fares worse")
    add("--crude", action="store_true", help="also give the crude probabilities of death")
    add("--smr", action="store_true", help="also give observed and expected deaths")
    add = command.add_argument_group("rate table").add_argument
    add("--rates", metavar="FILE", help="the life table; or LABEL=FILE for each sex", **_SEVERAL)
    for name, about in {
        "age": "its ages",
        "year": "its years",
        "rate": "deaths per person-year",
        "probability": "or the probability of dying within a year",
        "survival": "or that of surviving it",
    }.items():
        add(f"--table-{name}", metavar="COLUMN", help=about)
    add("--table-by", metavar="COLUMN", help="its further columns (default: sex)", **_SEVERAL)
    add("--match", metavar="ITS=OURS", help="where FILE calls one of those otherwise", **_SEVERAL)
    add(
        "--recode",
        nargs="+",
        action="append",
        metavar="X",
        help="where FILE has other codes: sex 1=Male 2=Female",
    )


def parser() -> argparse.ArgumentParser:
    style: dict[str, Any] = {
        "formatter_class": argparse.RawDescriptionHelpFormatter,
        "epilog": _EXAMPLES,
        "allow_abbrev": False,
    }
    main = _Parser(prog="fastsurv", description="Compare survival curves.", **style)
    main.add_argument("--version", action="version", version=f"fastsurv {__version__}")
    commands = main.add_subparsers(dest="command", required=True, metavar="COMMAND")
    summary = "a file's columns, and a command to start from"
    describe = commands.add_parser("describe", help=summary, description=summary, **style)
    _file_flags(describe)
    _run_flags(describe, verifies=False)
    summaries = {
        "logrank": "the log-rank test, weighted or stratified",
        "km": "Kaplan-Meier curves, with quartiles and limits",
        "incidence": "the cumulative incidence of competing causes, and Gray's test",
        "cox": "Cox regression, or Fine and Gray's for the incidence of a cause",
        "net": "net survival against a life table, and its test",
        "permute": "a permutation log-rank test",
        "report": "one HTML page with the curves, the tests and the hazard ratio",
    }
    for name, summary in summaries.items():
        usage = "%(prog)s FILE (--time COLUMN | --start COLUMN --end COLUMN) [options]"
        command = commands.add_parser(
            name, help=summary, description=summary, usage=usage, prog=f"fastsurv {name}", **style
        )
        add = command.add_argument_group("method").add_argument
        if name not in ("km", "incidence", "cox", "net"):
            add(
                "--weight",
                type=_weight,
                action="append",
                help=f"{', '.join(WEIGHT_NAMES)}, fh:RHO,GAMMA or modest:TIME"
                + {"permute": "; repeat for their maximum", "report": "; may be repeated"}.get(
                    name, ""
                ),
            )
        if name in ("logrank", "permute"):
            add(
                "--alternative",
                choices=ALTERNATIVES,
                help="greater: the second group has the higher hazard",
            )
            add(
                "--trend",
                action="store_true",
                default=None,
                help="test for a trend across ordered groups",
            )
            add(
                "--scores",
                nargs="+",
                metavar="X",
                help="the trend's scores: LABEL=SCORE for each group, or numbers in their order",
            )
        if name in ("logrank", "report"):
            add("--variance", choices=VARIANCES, help="default: robust for weights and clusters")
        if name == "incidence":
            _incidence_flags(add)
        if name == "cox":
            _cox_flags(add)
        if name == "net":
            _net_flags(command, add)
        if name in ("km", "incidence", "net", "report"):
            add(
                "--conf-type",
                choices=["log-log", "log", "plain"],
                help="the scale of the limits (default: log-log)",
            )
        if name != "logrank":
            add("--conf-level", type=float, metavar="LEVEL", help="default: 0.95")
        if name == "report":
            add(
                "--baseline",
                metavar="LABEL",
                help="the group that hazard ratios are against (default: the first)",
            )
        if name in ("km", "incidence", "net"):
            add(
                "--at", type=float, nargs="+", metavar="TIME", help="read the curves at these times"
            )
        if name in ("km", "incidence", "cox", "net", "permute"):
            add("--plot", metavar="FILE", help="save a picture as .png, .svg or .pdf")
        if name == "permute":
            add("--statistic", choices=["studentized", "linear"], help="default: studentized")
            add(
                "--method",
                choices=["auto", "monte-carlo", "exact", "saddlepoint"],
                help="default: exact if cheap",
            )
            add("--n-resamples", type=int, metavar="N", help="default: 9999")
            add(
                "--stop-after",
                type=int,
                metavar="N",
                help="stop once N draws are as extreme as the data",
            )
            add("--rng", "--seed", type=int, metavar="SEED", help="makes the draws repeatable")
        _data_flags(command, name != "cox")
        _file_flags(command)
        _run_flags(command)
    return main
