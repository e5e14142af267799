"""Which columns look like times, events, subjects and groups, by their names and values."""

import re
from collections.abc import Iterable
from typing import Any, NamedTuple

from fastsurv._description.tallies import Tallies, Tally
from fastsurv._records.standard import ENDPOINTS, SUBJECTS
from fastsurv._records.statuses import hint_of, usual_word
from fastsurv._records.words import NO_STATUS, code_of
from fastsurv._types import Label

# Each lists patterns for a name, in lower case with spaces between its words; the best first.
_TIME = (
    r"^aval$",
    r"\bos (time|months|days)|to death|surv|follow|futime",
    r"time|duration|\b(days|weeks|months|years)\b|\bfu\b|^t$",
)
_ENTRY, _EXIT = r"^t? ?start$|^entry$", r"^t? ?stop$|^exit$"
_NO_TIME = r"\bage\b|birth|\byear of|\bid\b"
_DEATH, _CONTACT = (r"death|died|\bdod\b",), (r"last|follow|contact|seen|\bend\b|exit|stop|^adt$",)
_START = (r"^startdt$", r"diag|\bdx\b|random|start|enrol|entry|index|surgery", r"from|begin")
_EVENT = (
    r"^cnsr$",
    r"^os status$|vital",
    r"event|status|dead|death|died|fustat",
    r"relaps|recur|cens|fail|outcome|delta|alive|^os$",
)
_GROUP = (r"^trt(01)?p$", r"^trt|treat|\barm\b|group|^rx$|therapy", r"stage|\bsex\b|gender", "")
_SUBJECT = r"\bid$|subj|barcode|^patient$|^case$|^patid$"


class Guess(NamedTuple):
    """The parts of a call. ``time`` and ``end`` hold a column and any that stand in for it."""

    time: list[Label]
    start: Label | None
    end: list[Label]
    event: Label | None
    group: Label | None
    options: dict[str, Any]


def _words(name: Label, tally: Tally) -> list[str]:
    spaced = re.sub(r"(?<=[a-z])(?=[A-Z])|[\W_]+", " ", str(name))
    return [spaced.lower().strip(), tally.title.lower()]


def _ranked(tallies: Tallies, names: Iterable[Label], patterns: Iterable[str]) -> list[Label]:
    listed = list(names)
    found = (n for own in patterns for n in listed if re.search(own, _words(n, tallies[n])[0]))
    return list(dict.fromkeys(found))


def _statuses(tally: Tally) -> dict[Label, Label]:
    """From each code to its label."""
    labelled = {code: tally.value_labels.get(code, code) for code in tally.counts}
    return {code: own for code, own in labelled.items() if code_of(own) not in NO_STATUS}


def _role(name: Label, tally: Tally) -> str:
    words, k, n = _words(name, tally), len(tally.counts), tally.n_rows - tally.n_missing

    def says(*patterns: str) -> bool:
        return any(re.search(own, text) for own in patterns for text in words if text)

    if tally.kind in ("date", "duration", "empty", "other"):
        return {"date": "date", "duration": "time"}.get(tally.kind, "")
    if name in ENDPOINTS:
        return "endpoint"
    is_unique = tally.kind == "text" and n >= 20 and max(tally.counts.values()) == 1
    if (says(_SUBJECT) and (k > 10 or k == n or name in SUBJECTS)) or is_unique:
        return "id"
    codes = set(map(code_of, _statuses(tally).values()))
    is_status = bool(codes & {"dead", "alive", "deceased", "living", "censored"})
    is_binary = codes <= {0, 1}
    if 0 < k <= 6 and (is_status or (says(*_EVENT) and (is_binary or not says(_TIME[2])))):
        return "event"
    if tally.kind == "number" and says(_ENTRY, _EXIT):
        return "time"
    if tally.kind == "number" and not tally.value_labels and says(*_TIME) and not says(_NO_TIME):
        return "time"
    return "group" if 2 <= k <= 10 and k < n else ""


def roles_of(tallies: Tallies) -> dict[Label, str]:
    """Without a telling name, the first column that could be the event or the time is."""
    roles = {name: _role(name, tally) for name, tally in tallies.items()}
    if not all(isinstance(name, int) for name in roles):  # then an unnamed one counts the rows
        roles |= {name: "id" for name in roles if name == 0 and len(tallies[name].counts) > 10}
    is_marked = any(tallies[name].is_marked for name in roles if roles[name] == "time")
    for name, tally in () if is_marked else tallies.items():
        codes = set(map(code_of, tally.counts))
        if "event" not in roles.values() and roles[name] == "group" and codes == {0, 1}:
            roles[name] = "event"
    for name, tally in tallies.items():
        is_free = (
            roles[name] == ""
            and tally.kind == "number"
            and not re.search(_NO_TIME, _words(name, tally)[0])
        )
        if is_free and "time" not in roles.values() and list(roles.values()).count("date") < 2:
            roles[name] = "time"
    return roles


def _with_stand_in(tallies: Tallies, names: list[Label]) -> list[Label]:
    """A time of death that is empty for the living goes before that of the last contact."""
    death = [n for n in _ranked(tallies, names, _DEATH) if tallies[n].n_missing]
    contact = [n for n in _ranked(tallies, names, _CONTACT) if n not in death]
    return [death[0], contact[0]] if death and contact else []


def may_compete(tally: Tally) -> bool:
    codes = set(map(code_of, _statuses(tally).values()))
    return len(codes) > 2 and any(usual_word(code) is None for code in codes)


def _event_values(name: Label, tally: Tally) -> list[Label]:
    """Empty if the codes speak for themselves."""
    statuses = _statuses(tally)
    negatives = {0, "no", "n"} & set(map(code_of, statuses.values()))
    if negatives and re.search("cnsr|censor|alive|survived", str(name).lower()):
        return [0]
    if all(usual_word(own) is not None for own in statuses.values()):
        return []
    events = [own for own in statuses.values() if isinstance(code_of(own), str) and hint_of(own)]
    known = [
        code
        for code in statuses
        if code_of(code) in ((1,) if 0 in map(code_of, statuses) else (2,))
    ]
    hints = {own: hint_of(own) for own in statuses.values() if isinstance(code_of(own), str)}
    others = [own for own, hint in hints.items() if hint is None and False in hints.values()]
    return events or known or others or [min(statuses, key=tally.counts.__getitem__)]


def guess(tallies: Tallies, roles: dict[Label, str]) -> Guess | None:
    def having(role: str, *patterns: str) -> list[Label]:
        return _ranked(tallies, (name for name in roles if roles[name] == role), patterns)

    entry = having("time", _ENTRY)
    times = [name for name in having("time", _EXIT, *_TIME, "") if name not in entry]
    dated = having("date", "")
    complete = [name for name in times[:1] if not tallies[name].n_missing]
    time = complete or _with_stand_in(tallies, times) or times[:1]
    start, end = None, []
    if (
        not time
        and len(dated := [n for n in dated if not re.search("birth|dob", str(n).lower())]) > 1
    ):
        start = _ranked(tallies, dated, (*_START, ""))[0]
        later = [name for name in dated if name != start]
        end = _with_stand_in(tallies, later) or _ranked(tallies, later, (*_CONTACT, ""))[:1]
    event = next(iter(having("event", *_EVENT, "")), None)
    is_marked = any(tallies[name].is_marked for name in time)
    if not (time or end) or (event is None and not is_marked):
        return None
    event, group = None if is_marked else event, next(iter(having("group", *_GROUP)), None)
    options: dict[str, Any] = {"entry": entry[0]} if entry and time else {}
    if event is not None and (values := _event_values(event, tallies[event])):
        options["event_value"] = values
    for name in having("endpoint", "")[:1]:
        if len(codes := [str(code) for code, _ in tallies[name].commonest(100)]) > 1:
            code = ("OS" if "OS" in codes else codes[0]).replace("'", "''")
            options["where"] = f"{name} == '{code}'"
    singles = [own[0] for own in (time, end) if len(own) == 1]
    used = [tallies[name] for name in (*singles, start, event, group) if name is not None]
    unknown = event is not None and len(_statuses(tallies[event])) < len(tallies[event].counts)
    if unknown or any(own.n_missing for own in used) or len(time + end) > 1:
        options["nan_policy"] = "omit"
    return Guess(time, start, end, event, group, options)
