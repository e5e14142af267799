"""The flags, in the groups that commands share."""

import argparse
from typing import Any

import fastsurv as fs
from fastsurv._choices import ALTERNATIVES, DAYS_IN, WEIGHT_NAMES
from fastsurv._sources.files.file import FORMATS

SEVERAL: dict[str, Any] = {"nargs": "+", "action": "extend"}
_COLUMNS: dict[str, Any] = {"metavar": "COLUMN", "action": "append"}


def _cut(text: str) -> "fs.Cut":
    column, _, edges = text.rpartition("=")
    try:
        if not column:
            raise ValueError("no column is named")
        if edges.startswith("q"):
            return fs.Cut(column, quantiles=int(edges[1:]))
        return fs.Cut(column, list(map(float, edges.split(","))))
    except ValueError as error:
        raise argparse.ArgumentTypeError(
            f"{text!r} is not like age=50,65 or age=q4: {error}"
        ) from None


def weight(text: str) -> Any:
    name, _, parameters = text.lower().replace("(", ":").rstrip(")").partition(":")
    try:
        if name in ("fh", "fleming-harrington"):
            rho, gamma = map(float, parameters.split(","))
            return fs.FlemingHarrington(rho, gamma)
        return fs.Modest(float(parameters)) if name == "modest" else WEIGHT_NAMES[text.lower()]
    except (KeyError, ValueError):
        choices = f"{', '.join(WEIGHT_NAMES)}, fh:RHO,GAMMA or modest:TIME"
        raise argparse.ArgumentTypeError(
            f"{text!r} is not a weight; choose from {choices}"
        ) from None


def data_flags(parser: argparse.ArgumentParser, has_groups: bool) -> None:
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
    add("--strata", metavar="COLUMN", help="compare within these", **SEVERAL)
    add("--entry", metavar="COLUMN", help="delayed entry: at risk on (entry, time]")
    add("--counts", metavar="COLUMN", help="how many records each row stands for")
    add("--sample-weight", metavar="COLUMN", help="sampling or inverse-probability weights")
    add("--id", help="the subject, whose rows may not overlap", **_COLUMNS)
    add("--cluster", help="records that are not independent, such as a centre", **_COLUMNS)
    add = parser.add_argument_group("data").add_argument
    add("--where", action="append", help="the rows to keep: \"age >= 65 and sex in ('F', 'X')\"")
    add("--cutoff", metavar="DATE", help="with --start and --end, censor everyone at this date")
    add("--time-unit", choices=DAYS_IN, help="for dates and durations to be converted to")
    add("--event-value", metavar="CODE", help="the codes that mean an event", **SEVERAL)
    add(
        "--censored-value",
        metavar="CODE",
        help="the codes that mean censored; with --event-value, any other is an error",
        **SEVERAL,
    )
    add(
        "--cause",
        metavar="CODE",
        help="where --event holds causes, those that count; for incidence, those to report",
        **SEVERAL,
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


def file_flags(parser: argparse.ArgumentParser) -> None:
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
        **SEVERAL,
    )
    add("--also-missing", metavar="TEXT", help="further such texts or codes", **SEVERAL)


def run_flags(parser: argparse.ArgumentParser, verifies: bool = True) -> None:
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


def incidence_flags(add: Any) -> None:
    add("--variance", choices=["delta", "aalen"], help="default: delta")
    add("--tau", type=float, metavar="TIME", help="also give the time lost to each cause by then")
    add("--baseline", metavar="LABEL", help="the group to compare with (default: the first)")
    add("--rho", type=float, help="the weight of Gray's test; above 0 stresses early times")
    add("--alternative", choices=ALTERNATIVES, help="greater: the second group has more")
    add("--stacked", action="store_true", help="with --plot, pile the causes up for each group")


def cox_flags(add: Any) -> None:
    add("--covariates", "--covariate", metavar="COLUMN", help="numbers, or labels", **SEVERAL)
    add(
        "--baseline",
        metavar="COLUMN=LABEL",
        help="the level to compare with; COLUMN alone takes the first. Numbers become labels",
        **SEVERAL,
    )
    add("--ties", choices=["efron", "breslow"], help="default: efron")
    add("--offset", metavar="COLUMN", help="added to the log hazard")
    add("--fine-gray", action="store_true", help="model the incidence of --cause, not its hazard")
    add("--ph-test", action="store_true", help="also test proportional hazards")
    add("--concordance", action="store_true", help="also give Harrell's concordance")


def net_flags(command: argparse.ArgumentParser, add: Any) -> None:
    add("--method", choices=["pohar-perme", "ederer2"], help="default: pohar-perme")
    add("--period", nargs=2, metavar=("FROM", "TO"), help="years or dates; 2015 2020 is five years")
    add("--alternative", choices=ALTERNATIVES, help="greater: the second group fares worse")
    add("--crude", action="store_true", help="also give the crude probabilities of death")
    add("--smr", action="store_true", help="also give observed and expected deaths")
    _population_flags(command)


def report_flags(command: argparse.ArgumentParser, add: Any) -> None:
    add("--outcome", metavar="NAME", help='what is studied, such as "Overall survival"')
    add("--display-unit", choices=DAYS_IN, help="the unit to show times in")
    add("--baseline", metavar="LABEL", help="the group to compare with (default: the first)")
    add("--covariates", "--covariate", metavar="COLUMN", help="add an adjusted model", **SEVERAL)
    add("--covariate-baseline", metavar="COLUMN=LABEL", help="as --baseline of cox", **SEVERAL)
    _population_flags(command)


def picture_flags(command: argparse.ArgumentParser, has_survival: bool) -> None:
    add = command.add_argument_group("picture (times are in the unit that it shows)").add_argument
    add("--display-unit", choices=DAYS_IN, help="show this, in place of --time-unit")
    add("--ticks", type=float, nargs="+", metavar="TIME", help="their step, or each of them")
    for flag in ("--xlim", "--ylim"):
        add(flag, type=float, nargs=2, metavar=("FROM", "TO"), help="the ends of the axis")
    add("--table", choices=["events", "censored"], help="further rows below it", **SEVERAL)
    for name, about in {"title": "above it", "xlabel": "below", "ylabel": "beside it"}.items():
        add(f"--{name}", metavar="TEXT", help=about)
    switches = {"percent": "in percent", "median": "mark the medians", "panels": "one per stratum"}
    if has_survival:
        switches |= {"failure": "show 1 - S", "pvalue": "note the log-rank test's"}
    for name, about in switches.items():
        add(f"--{name}", action="store_true", default=None, help=about)


def _population_flags(command: argparse.ArgumentParser) -> None:
    add = command.add_argument_group("rate table, for net survival").add_argument
    add("--age", metavar="COLUMN", help="the age in years at time 0")
    add("--date", metavar="COLUMN", help="the date or decimal year then (default: --start)")
    add("--standard", metavar="X", help="icss1, icss2, icss3, or AGE=WEIGHT each band", **SEVERAL)
    add("--rates", metavar="FILE", help="the life table; or LABEL=FILE for each sex", **SEVERAL)
    for name, about in {
        "age": "its ages",
        "year": "its years",
        "rate": "deaths per person-year",
        "probability": "or the probability of dying within a year",
        "survival": "or that of surviving it",
    }.items():
        add(f"--table-{name}", metavar="COLUMN", help=about)
    add("--table-by", metavar="COLUMN", help="its further columns (default: sex)", **SEVERAL)
    add("--match", metavar="ITS=OURS", help="where FILE calls one of those otherwise", **SEVERAL)
    add(
        "--recode",
        nargs="+",
        action="append",
        metavar="X",
        help="where FILE has other codes: sex 1=Male 2=Female",
    )
