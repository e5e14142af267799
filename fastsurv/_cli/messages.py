"""The library's messages, in terms of flags."""

import dataclasses
import re
import sys

from fastsurv._errors import QUOTED
from fastsurv._request import Options
from fastsurv._results import format_value
from fastsurv._sources.files.file import File

FILE_FLAGS = [field.name for field in dataclasses.fields(File)][1:]
DATA_FLAGS = [name for name in Options.__annotations__ if name != "data"]
PERMUTE_FLAGS = ["statistic", "method", "n_resamples", "stop_after", "rng", "trend", "scores"]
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
    " needs rates": " needs --rates",
    " needs covariates": " needs --covariates",
    "panels=True": "--panels",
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


def _flag(name: str) -> str:
    return "--" + name.replace("_", "-")


def say(kind: str, message: str) -> None:
    """The library's messages name keywords. Outside quoted values, make them name flags."""
    names = [*FILE_FLAGS, *DATA_FLAGS, *PERMUTE_FLAGS, "conf_level", "alternative", "variance"]
    names += ["display_unit", "covariate_baseline"]
    unmistakable = "|".join(name for name in names if "_" in name)
    quoted = r"""'[^']*'|"[^"]*\""""
    keyword = rf"""{QUOTED}|\b({"|".join(names)})=({quoted})?|\b({unmistakable})\b"""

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
