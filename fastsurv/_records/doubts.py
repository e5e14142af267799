"""Warnings about how the data were read, once all of them have been."""

from collections import defaultdict
from collections.abc import Collection, Iterator
from typing import Any

from fastsurv._errors import InputError, plain_name, warn
from fastsurv._records.labels import Levels
from fastsurv._records.notes import Notes, Topic, Unless
from fastsurv._records.verdicts import MAX_LISTED
from fastsurv._records.words import MISSING, NO_LABEL, code_of, without_zeros
from fastsurv._request.conditions import tests_of
from fastsurv._request.roles import Roles
from fastsurv._sources.arguments import is_name
from fastsurv._sources.files.file import File
from fastsurv._sources.orders import SORTED


def warn_of(notes: Notes, roles: Roles) -> None:
    if notes:
        for doubts in (_cautions, _lookalikes, _event_codes, _lost_rows, _stacked):
            for message in doubts(notes):
                warn(message)
        for role, values in unmatched(notes, roles).items():
            some = _listed(values[:5]) + ", ..." * (len(values) > 5)
            warn(f"where names {some}, which no row has; {_values_of(notes, roles, role)}")


def unmatched(notes: Notes, roles: Roles) -> dict[str, list[Any]]:
    """The values that ``where`` names and no row has, by role."""
    found, matched = defaultdict[str, list[Any]](list), notes.on(Topic.MATCHED)
    for test in tests_of(roles.where) if roles.where else ():
        if test.kind in ("in", "not in"):
            own = matched.get(test.column, ())
            found[test.column] += [value for value in test.values if value not in own]
    return {role: values for role, values in found.items() if values}


def why_nothing_passes(notes: Notes, roles: Roles) -> str:
    """Empty if ``where`` kept some rows."""
    if roles.where is None or notes.counts.get("selected"):
        return ""
    each = [_values_of(notes, roles, role) for role in notes.on(Topic.OCCURS)]
    return "where keeps no row: " + "; ".join(sorted(each)) if each else ""


def _values_of(notes: Notes, roles: Roles, role: str) -> str:
    name = f"column {roles.columns[role]!r}" if is_name(roles.columns[role]) else "its column"
    values = _in_order(notes.on(Topic.OCCURS).get(role, ()))
    if len(values) > MAX_LISTED:
        numbers: dict[Any, Any] = {own: code_of(own) for own in values}
        if any(isinstance(own, str) for own in numbers.values()):
            return f"{name} has {_listed(values[:MAX_LISTED])}, ... and {values[-1]!r:.60}"
        least, most = (end(values, key=numbers.__getitem__) for end in (min, max))
        return f"{name} has values from {least} to {most}"
    return f"{name} has {_listed(values) or 'no values'}"


def _in_order(values: Collection[Any]) -> list[Any]:
    listed = list(values)
    return [listed[i] for i in SORTED.arrange(listed)]


def _listed(values: Collection[Any]) -> str:
    return ", ".join(f"{value!r:.60}" for value in values)


def _cautions(notes: Notes) -> Iterator[str]:
    yield from sorted(notes.on(Topic.CAUTION).get("", ()))
    yield from (key.message for key, n in notes.counts.items() if isinstance(key, Unless) and not n)


def check_conventions(notes: Notes) -> None:
    for name, shown in notes.on(Topic.CONVENTION).items():
        if len(shown) > 1:
            raise InputError(
                f"the batches of {name.partition(': ')[2]} spell numbers or dates in two ways, "
                f"{' and '.join(map(repr, sorted(shown)))}; in a frame, convert the column"
            )


def stored_unlike(notes: Notes) -> frozenset[str]:
    """The columns in which one file has a number as 17, say, and another as 17.0 or a float32."""
    if len(notes.on(Topic.FILE).get("", ())) < 2:
        return frozenset()
    spelt = {
        name
        for name, seen in notes.on(Topic.SPELLING).items()
        if len(set(map(without_zeros, seen))) < len(seen)
    }
    sized = {name for name, sizes in notes.on(Topic.FLOAT_BYTES).items() if len(sizes) > 1}
    return frozenset(spelt - notes.on(Topic.BOTH_SPELLINGS).keys() | sized)


def _lookalikes(notes: Notes) -> Iterator[str]:
    unified = stored_unlike(notes)
    for name, seen in notes.on(Topic.SPELLING).items():
        alike, equal = defaultdict(list), defaultdict(list)
        for label in sorted(seen):
            alike["".join(plain_name(label).split())].append(label)
            equal[without_zeros(label)].append(label)
        for labels in [own for own in alike.values() if len(own) > 1][:5]:
            same = len({label.strip() for label in labels}) == 1
            outcome = "are read as one" if same else "are kept apart"
            yield f"{name}: the labels {labels} differ only in case or spaces, and {outcome}"
        for labels in [own for own in equal.values() if len(own) > 1 and name not in unified][:1]:
            yield f"{name}: the labels {labels} spell one number, and are kept apart"


def _event_codes(notes: Notes) -> Iterator[str]:
    for name, seen in notes.on(Topic.EVENT_CODE).items():
        codes = list({code_of(value): value for value in _in_order(seen)}.values())
        if len(codes) > 1:
            yield (
                f"{name}: {_listed(codes[:MAX_LISTED])} all count as events, since censored_value "
                "does not name them; name the events with event_value, or if they compete, see "
                "cumulative_incidence"
            )
    for name, seen in notes.on(Topic.EVENT_WORD).items():
        words = sorted(own for own in seen if isinstance(own, str))
        if "event" in words and len(words) > 1:
            yield f"{name}: {_listed(words)} count as one cause; censored_value keeps them apart"
    if notes.counts.get("bare causes") and not notes.counts.get("censored"):
        yield (
            "event has no 0, so nobody is censored and every code is a cause. If one means "
            "censored, as 1 often does in R, name it with censored_value; if not, list the causes "
            "in event_value"
        )


def _lost_rows(notes: Notes) -> Iterator[str]:
    """Values that are missing at random are missing about as often for either outcome."""
    counts = notes.counts
    every, timeless, dropped = (
        [counts.get((key, own), 0) for own in (False, True)]
        for key in ("rows", "timeless", "dropped")
    )
    if (n := counts.get("no status", 0)) >= max(10, sum(every) / 4):
        yield (
            f"{n:,} rows are dropped for having no status. If that means they have had no event, "
            "the results are biased: fill it in, or name its words in censored_value"
        )
    if not (any(dropped) and all(every)):
        return
    for lost, fate, least in ((timeless, "have no time", 2), (dropped, "are incomplete", 5)):
        shares, pooled = [a / b for a, b in zip(lost, every, strict=True)], sum(lost) / sum(every)
        gap, variance = (
            abs(shares[0] - shares[1]),
            pooled * (1 - pooled) * sum(1 / n for n in every),
        )
        is_total = max(shares) == 1 and gap > 0.5 and max(lost) >= least
        is_clear = gap > 0.02 and gap > max(shares) / 2 and gap**2 > 9 * variance and sum(lost) >= 5
        if is_total or (is_clear and (lost is timeless or gap > 0.5)):
            yield (
                f"dropping rows depends on the outcome, which biases every result: {lost[0]:,} of "
                f"{every[0]:,} censored records {fate}, and {lost[1]:,} of {every[1]:,} events"
                + ". If their time is in another column, name both with FirstOf"
                * (lost is timeless)
            )
            return


def _stacked(notes: Notes) -> Iterator[str]:
    for name, seen in notes.on(Topic.ENDPOINT).items():
        if len(codes := _in_order(seen)) > 1:
            yield (
                f"column {name!r} shows that several endpoints are pooled: "
                f'{_listed(codes[:MAX_LISTED])}. Keep one, as with where="{name} == {codes[0]!r}"'
            )
            return
    for name, seen in list(notes.on(Topic.REPEATED).items())[:1]:
        yield (
            f"column {name!r} has subjects with several rows, such as {_in_order(seen)[0]!r:.60}, "
            "and each row counts as an independent record. Keep one row for each with where; or "
            f"if they are separate units, pass cluster={name!r}"
        )


def warn_of_placeholders(groups: Levels, file: File | None) -> None:
    """Labels that read as no value, but make a group."""
    if groups.values.dtype.kind not in "OU":
        return
    usual = MISSING if file and file.missing else ()
    for label in groups.labels():
        for part in label if isinstance(label, tuple) else (label,):
            if isinstance(part, str) and (part.casefold() in NO_LABEL or part in usual):
                remedy = f'pass also_missing={part!r} and nan_policy="omit"'
                why = ", since missing= replaces the usual list" * (part in usual)
                warn(
                    f"{part!r} counts as a group{why}; if it means missing, "
                    + (remedy if file else "leave it out with where")
                )
                return
