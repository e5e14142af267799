"""What was studied, and the way from the rows that were read to the records analysed."""

from collections.abc import Mapping

import numpy as np

from fastsurv._digits import significant
from fastsurv._records.notes import Fate, Notes
from fastsurv._records.values import time_point
from fastsurv._report.page import Page
from fastsurv._report.spelling import cause_name, codes, column_name, joined, label, names_of
from fastsurv._report.study import Study
from fastsurv._request import Request
from fastsurv._results import Rows
from fastsurv._sources.arguments import file_of

_RULES = (  # in the order in which they apply
    "where", "where or cutoff", "cutoff", "missing", "counts", "sample_weight", "start_time",
    "horizon",
)  # fmt: skip


def facts_of(study: Study, outcome: str | None) -> dict[str, str]:
    request, cells = study.request, study.cells
    file, strata = file_of(request.data), study.table.strata
    facts = {"Outcome": _outcome(study, outcome), "Time": _time(study)}
    for title, argument in (("Groups", "group"), ("Strata", "strata"), ("Clusters", "cluster")):
        facts[title] = joined([own for own in names_of(request, argument, "") if own])
    if strata:
        facts["Strata"] += f" ({len(strata):,})" if facts["Strata"] else f"{len(strata):,}"
    if cells.weights_vary:
        facts["Weights"] = joined(names_of(request, "sample_weight", "Sampling weights"))
    if cells.start:
        facts["Landmark"] = f"{_landmark(study)}; all is about those still event-free then"
    facts["Data"] = str(file.path) if file else ""
    return {name: own for name, own in facts.items() if own}


def _outcome(study: Study, outcome: str | None) -> str:
    request, name = study.request, joined(names_of(study.request, "event", ""))
    counted = request.event_value if study.cause is None else study.cause
    if counted is not None:
        name = f"{name or 'the event'} is {codes(counted)}"
    elif request.censored_value is not None:
        name = f"{name or 'the event'} is not {codes(request.censored_value)}"
    return f"{outcome} ({name})" if outcome and name else outcome or name


def _time(study: Study) -> str:
    request, clock = study.request, study.clock
    end, start = (" or else ".join(names_of(request, own, "")) for own in ("time", "start"))
    end, start = (own * bool(own.replace(" or else ", "")) for own in (end, start))
    source = f"from {start} to {end}" if start else end and f"from the column {end}"
    parts = [f"In {clock.name}" if clock.name else "In a unit that was not given", source]
    if study.cells.has_entry:
        parts.append(f"with delayed entry {joined(names_of(request, 'entry', ''))}".strip())
    if request.cutoff is not None:
        parts.append(f"censored on {label(request.cutoff)}")
    if request.horizon is not None:
        parts.append(f"censored at {_moment(study, request.horizon)}")
    if request.round_to is not None:
        parts.append(f"rounded to multiples of {_moment(study, request.round_to)}")
    return ", ".join(filter(None, parts))


def _moment(study: Study, time: object) -> str:
    from_data = time_point("time", time, study.cells.unit)
    return study.time_names(np.array([from_data]))[0].removeprefix("Time ")


def _landmark(study: Study) -> str:
    return _moment(study, study.cells.start_time)


def _describe_design(page: Page, study: Study) -> None:
    cells, request = study.cells, study.request
    ends = [] if request.cutoff is None else [f"on {label(request.cutoff)}"]
    ends += [] if request.horizon is None else [f"at {_moment(study, request.horizon)}"]
    if ends:
        first = ", whichever came first" * (len(ends) > 1)
        page.methods.append(f"Follow-up was censored {joined(ends, 'or')}{first}.")
    if cells.start:
        page.methods.append(
            f"The analysis is conditional on being event-free at {_landmark(study)}; times still "
            "count from the origin."
        )
    if cells.has_entry:
        page.methods.append("Records were at risk only from their entry.")
    if cells.weights_vary:
        page.methods.append(
            "Estimates and tests use the sampling weights, taken as known. Observed and expected "
            "events are for weights scaled to a mean of 1."
        )
    if cells.is_dependent:
        owner = "cluster" if cells.has_cluster else "subject"
        page.methods.append(f"Standard errors allow for dependence within each {owner}.")


def add_records(page: Page, study: Study, notes: Notes) -> None:
    table, request = study.table, study.request
    fates = {key: n for key, n in notes.counts.items() if isinstance(key, Fate) and n}
    steps = [("Rows read", left := fates.pop(Fate("read"), 0))]
    if not left:  # a table that was prepared knows only two totals
        steps = [("Excluded on purpose", table.n_excluded), ("Left out", table.n_dropped)]
        steps = [own for own in steps if own[1]]
    for fate in sorted(fates, key=lambda own: _RULES.index(own.rule)):
        steps.append((_reason(study, fate), -fates[fate]))
        left -= fates[fate]
    n = int(table.n.sum())
    if left and left != n:
        steps.append(("Rows kept", left))
    noun = "Records" if request.id is None and not study.cells.subjects else "Subjects"
    steps.append((f"{noun} analysed" + ", by their counts" * (request.counts is not None), n))
    if study.causes:
        by_cause = table._by_cause(np.zeros(study.cells.tag.size, int), study.cells.counts)
        each = zip(study.causes, by_cause.values(), strict=True)
        steps += [(f"Events: {cause_name(cause)}", int(own[0])) for cause, own in each]
    else:
        steps.append(("Events", int(table.n_events.sum())))
    names, numbers = zip(*steps, strict=True)
    page.parts["rows"] = Rows(
        "Account of the rows", {"step": np.array(names), "n": np.array(numbers)}
    )
    shown = [f"{own:,}".replace("-", "−") for own in numbers]
    note = "A row counts under the first rule that leaves it out." * (len(fates) > 1)
    if study.cells.subjects and len(table.groups) > 1:
        note += " A subject who changes group counts once in each."
    page.table("From the data to the analysis", {"Step": names, "Number": shown}, note.strip())
    _describe_design(page, study)
    if missing := sum(n for fate, n in fates.items() if fate.rule == "missing"):
        share = significant(100 * missing / (missing + left), 2)
        page.methods.append(
            f"Rows with a missing value ({share}% of those eligible) were left out."
        )


def _reason(study: Study, fate: Fate) -> str:
    request = study.request
    if fate.rule == "missing":
        return f"Left out: {_missing_name(request, fate.role)} is missing"
    if fate.rule in ("counts", "sample_weight"):
        return f"Left out: {joined(names_of(request, fate.rule))} is 0"
    if fate.rule == "start_time":
        return f"Excluded: follow-up ends by the landmark, {_moment(study, request.start_time)}"
    if fate.rule == "horizon":
        return f"Left out: enters at or after {_moment(study, request.horizon)}"
    filtered = request.where is not None and fate.rule != "cutoff"
    late = request.cutoff is not None and fate.rule != "where"
    reasons = [_filter(request.where)] * filtered + [f"starts after {label(request.cutoff)}"] * late
    return "Excluded: " + " or ".join(reasons)


def _missing_name(request: Request, role: str) -> str:
    columns = request.roles().columns
    if role == "time" and columns.keys() & {"start", "time[1]"}:
        return "a date" if "start" in columns else "the time"
    return column_name(columns.get(role), role)


def _filter(where: object) -> str:
    if isinstance(where, Mapping):
        where = " and ".join(f"{name} is {codes(own)}" for name, own in where.items())
    return f"fails the condition {where}" if isinstance(where, str) else "fails the filter"
