"""``verify`` for the methods that take a rate table, whose twins need its columns too."""

from typing import Any

import numpy as np

from fastsurv._dataset import Prepared, loaded
from fastsurv._population.cohort import in_numbers
from fastsurv._population.matching import Matcher, date_of
from fastsurv._records.meanings import Meanings, is_arrow_text, is_text
from fastsurv._records.notes import Notes
from fastsurv._records.parser import Parser
from fastsurv._results import Result, attach_twin
from fastsurv._sources.arguments import file_of
from fastsurv._sources.memory import memory_batch
from fastsurv._verify.compare import compare
from fastsurv._verify.twins import Call

OFF_GRID = 1e-4  # the relative error allowed when some times of the data are not on the grid


def audit_population(call: Call, result: Result) -> None:
    given = call.given
    if not isinstance(given["time"], Prepared):
        request = in_numbers(call.request())
        moved = ("time_unit", "horizon", "start_time", "round_to")
        call = call._replace(given=given | {name: getattr(request, name) for name in moved})
    changes = {}
    if given["rates"] is not None:
        request = Matcher.of(request, *(given[n] for n in ("rates", "age", "date", "match")))[0]
        call = call._replace(columns=(request.numbers, request.labels))
        changes = {"date": date_of(request, given["date"])} | _parsed(request)
    twin = call.twin(**changes)
    fit = getattr(result, "_fit", None)
    if not (fit.is_exact if fit else getattr(result, "_is_exact", True)):
        twin = twin.loosened(OFF_GRID)
    compare(call.name, result, twin)
    attach_twin(result, twin, lambda step, *both: compare(f"{call.name}.{step}", *both))


def _parsed(request: Any) -> dict[str, Any]:
    """Ages and dates that a frame holds as text, which the reference does not read."""
    if file_of(request.data):
        return {}
    request = loaded(request, warns=False)
    batch = memory_batch(request.columns(), request.data)
    meanings = Meanings(batch, 1, Notes())
    spelt = [
        role
        for role, _ in request.numbers
        if is_arrow_text((raw := batch.columns[role]).cells) or is_text(meanings.column(raw))
    ]
    parsed = Parser(request, request.roles(), 1)(batch) if spelt else {}
    return {
        role: np.ma.array(parsed[role].values, mask=parsed[role].is_missing()) for role in spelt
    }
