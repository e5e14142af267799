"""The decorator that checks a public function against its twin."""

import copy
import functools
import inspect
from collections.abc import Callable
from typing import Any, NamedTuple, ParamSpec, TypeVar

import numpy as np

from fastsurv._dataset import Prepared, is_file, loaded
from fastsurv._errors import VerificationError, optional
from fastsurv._records.labels import encode
from fastsurv._records.meanings import holds_text
from fastsurv._records.reader import Reader
from fastsurv._request import COLUMN_OPTIONS, RUN_OPTIONS, Options, Request
from fastsurv._results import Result, attach_twin
from fastsurv._runtime.jobs import as_generator, root_seed
from fastsurv._sources.arguments import is_name, named, several
from fastsurv._sources.column import Column, object_array
from fastsurv._sources.memory import memory_batch
from fastsurv._types import ColumnLike
from fastsurv._verify.compare import agree, compare, wanted

P = ParamSpec("P")
R = TypeVar("R")

_OWN_COLUMNS = {
    "covariates": "numbers",
    "marker": "numbers",
    "features": "labels",
    "replicate": "labels",
}


class Call(NamedTuple):
    """A finished call: its function's name, its arguments with defaults, and the seed it drew."""

    name: str
    given: dict[str, Any]
    seed: int

    def request(self) -> Request:
        given = self.given
        shared = {name: given[name] for name in Options.__annotations__ if name in given}
        return Request(given["time"], given["event"], given.get("group"), **shared)

    def twin(self, name: str = "", shake: int = 0, **changes: Any) -> Any:
        """What the reference gives for the same arguments, but for ``changes``.

        ``shake`` seeds a change in the last two digits of the sampling weights.
        """
        from fastsurv import reference
        from fastsurv.reference.cells import is_missing, values_of

        given = self.given | changes
        if "time" in given and not isinstance(given["time"], Prepared):
            given |= _parsed(self)
        if shake:
            cells = values_of(given["sample_weight"], given.get("data"))
            weights = np.array([np.nan if is_missing(w) else w for w in cells], float)
            noise = np.random.default_rng(shake).normal(0, 1e-14, weights.size)
            given["sample_weight"] = weights * (1 + noise)
        function = getattr(reference, name or self.name)
        taken = {*inspect.signature(function).parameters, *Options.__annotations__} - {*RUN_OPTIONS}
        return function(**{key: value for key, value in given.items() if key in taken})


Audit = Callable[[Call, Any], None]


def same_as_twin(call: Call, result: Any) -> None:
    twin = call.twin()
    if isinstance(result, Result):
        try:
            compare(call.name, result, twin)
        except VerificationError:  # very unequal weights can leave a field few digits, or none
            if call.given.get("sample_weight") is None or not twin.rtol:
                raise
            compare(call.name, result, twin, [call.twin(shake=seed) for seed in range(1, 6)])
        attach_twin(result, twin, lambda step, *both: compare(f"{call.name}.{step}", *both))
    else:
        agree(call.name, result, twin)


def verified_by(audit: Audit) -> Callable[[Callable[P, R]], Callable[P, R]]:
    """With ``verify``, hand the call and its result to ``audit``."""

    def decorate(function: Callable[P, R]) -> Callable[P, R]:
        signature = inspect.signature(function)

        @functools.wraps(function)
        def wrapper(*args: P.args, **kwargs: P.kwargs) -> R:
            if not wanted(kwargs.get("verify")):
                return function(*args, **kwargs)
            seed = 0
            if "rng" in signature.parameters:
                kwargs["rng"] = as_generator(kwargs.get("rng"))
                seed = root_seed(copy.deepcopy(kwargs["rng"]))
            result, bound = function(*args, **kwargs), signature.bind(*args, **kwargs)
            bound.apply_defaults()
            given = bound.arguments.pop("options", {}) | bound.arguments
            audit(Call(function.__name__, given | {"rng": 0} if seed else given, seed), result)
            return result

        return wrapper

    return decorate


verified = verified_by(same_as_twin)


def _parsed(call: Call) -> dict[str, Any]:
    """The arguments that the reference cannot read as they are. The parsing is not checked."""
    request = given = call.request()
    for argument, role in _OWN_COLUMNS.items():
        if call.given.get(argument) is not None and request.data is not None:
            names = [name for name in several(call.given[argument], request.data) if is_name(name)]
            request = request._replace(**{role: tuple((f"{role} {n}", n) for n in names)})  # type: ignore[arg-type]
    request = loaded(request)
    if is_file(given.data):
        strata = request.strata and list(map(_plain, request.strata))
        roles = [
            role for role in ("time", "event", "group", *COLUMN_OPTIONS) if getattr(request, role)
        ]
        columns = {role: _plain(getattr(request, role)) for role in roles}
        data = {name: _plain(column) for name, column in request.data.items()}
        return columns | {
            "strata": strata,
            "data": data,
            "event_value": None,
            "censored_value": None,
        }
    found = {"data": request.data}
    if call.name == "logrank_batch" and call.given["replicate"] is None:
        return found
    argument = next((name for name in ("covariates", "marker") if name in call.given), "")
    titles, own = named(call.given[argument], request.data) if argument else ((), [])
    request = request._replace(
        numbers=tuple((f"number {i}", c) for i, c in enumerate(own)), labels=()
    )
    batch, reader = memory_batch(request.columns(), request.data), Reader(request, 1)
    spelt = {
        role for role, raw in batch.columns.items() if reader.is_number(role) and holds_text(raw)
    }
    if spelt or request.is_dated:
        parsed = reader.columns(batch)
        spelt |= {"event"} if request.event is None else {"time"} if request.is_dated else set()
        cells = {role: raw.cells for role, raw in batch.columns.items()}
        cells |= {role: _plain(parsed[role]) for role in spelt}
        numbers = [cells.pop(role) for role, _ in request.numbers]
        found |= {role: cells[role] for role in spelt if role in cells}
        if argument:
            found[argument] = (
                numbers[0] if argument == "marker" else dict(zip(titles, numbers, strict=True))
            )
    return found


def _plain(column: Column) -> ColumnLike:
    if column.levels is None:
        return np.ma.array(column.values, mask=column.is_missing())
    codes, levels = encode(column, 1, column.missing)
    pandas = optional("pandas", "io")
    labels = pandas.Index(object_array(levels.labels()), object, tupleize_cols=False)
    known = np.where(column.is_missing(), -1, codes.astype(np.int32))
    return pandas.Categorical.from_codes(known, labels, levels.order.is_ordered)
