"""The commands. This module and ``flags`` must stay quick to import."""

import argparse
import re
import sys
from typing import Any, NoReturn

from fastsurv._choices import ALTERNATIVES, VARIANCES, WEIGHT_NAMES
from fastsurv._cli import flags
from fastsurv._errors import InputError, warn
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
    flags.file_flags(describe)
    flags.run_flags(describe, verifies=False)
    summaries = {
        "logrank": "the log-rank test, weighted or stratified",
        "km": "Kaplan-Meier curves, with quartiles and limits",
        "incidence": "the cumulative incidence of competing causes, and Gray's test",
        "cox": "Cox regression, or Fine and Gray's for the incidence of a cause",
        "net": "net survival against a life table, and its test",
        "permute": "a permutation log-rank test",
        "report": "one web page about a study, to be sent on",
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
                type=flags.weight,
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
            flags.incidence_flags(add)
        if name == "cox":
            flags.cox_flags(add)
        if name == "net":
            flags.net_flags(command, add)
        if name in ("km", "incidence", "net", "report"):
            add(
                "--conf-type",
                choices=["log-log", "log", "plain"],
                help="the scale of the limits (default: log-log)",
            )
        if name != "logrank":
            add("--conf-level", type=float, metavar="LEVEL", help="default: 0.95")
        if name == "report":
            flags.report_flags(command, add)
        if name in ("km", "incidence", "net", "report"):
            add(
                "--at",
                type=float,
                nargs="+",
                metavar="TIME",
                help="read the curves at these times, in the data's unit or --time-unit",
            )
        if name in ("km", "incidence", "cox", "net", "permute"):
            add("--plot", metavar="FILE", help="save a picture as .png, .svg or .pdf")
        if name in ("km", "incidence", "net"):
            flags.picture_flags(command, name != "incidence")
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
        flags.data_flags(command, name != "cox")
        flags.file_flags(command)
        flags.run_flags(command)
    return main
