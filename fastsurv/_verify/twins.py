"""The decorator that checks a public function against its twin."""

import copy
import functools
import inspect
from collections.abc import Callable
from typing import Any, NamedTuple, ParamSpec, TypeVar

import numpy as np

from fastsurv._dataset import Prepared
from fastsurv._errors import VerificationError
from fastsurv._request import RUN_OPTIONS, Options, Request
from fastsurv._results import Result, attach_twin
from fastsurv._runtime.jobs import as_generator, root_seed
from fastsurv._sources.arguments import (
    is_outcome_array,
    with_outcome_apart,
)
from fastsurv._verify.arguments import readable, rereadable
from fastsurv._verify.compare import agree, compare, wanted

P = ParamSpec("P")
R = TypeVar("R")

_COMPETING = ("cumulative_incidence", "gray_test", "fine_gray")
OF_CAUSES = ("incidence", "time_lost")  # statistics of the bootstrap


class Call(NamedTuple):
    """A finished call: its function's name, its arguments with defaults, and the seed it drew."""

    name: str
    given: dict[str, Any]
    seed: int
    columns: tuple[Any, Any] | None = None  # a model's own, by name: its numbers and its labels

    def request(self) -> Request:
        given = self.given
        shared = {name: given[name] for name in Options.__annotations__ if name in given}
        request = Request(given["time"], given["event"], given.get("group"), **shared)
        if self.columns is not None:
            request = request._replace(numbers=self.columns[0], labels=self.columns[1])
        statistic = given.get("statistic") if self.name == "bootstrap" else None
        if self.name in _COMPETING or (isinstance(statistic, str) and statistic in OF_CAUSES):
            return request._replace(cause=None, keeps_causes=True)
        return request._replace(keeps_causes=self.name == "risk_table" or callable(statistic))

    def twin(self, name: str = "", shake: int = 0, **changes: Any) -> Any:
        """What the reference gives for the same arguments, but for ``changes``.

        ``shake`` seeds a change in the last two digits of the sampling weights.
        """
        from fastsurv import reference
        from fastsurv.reference.cells import is_missing, values_of

        given = self.given | changes
        if "time" in given and not isinstance(given["time"], Prepared):
            given |= readable(self.name, self.given, self.request())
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
    """With ``verify``, hand the call and its result to ``audit``. It also takes ``y`` apart."""

    def decorate(function: Callable[P, R]) -> Callable[P, R]:
        signature = inspect.signature(function)

        @functools.wraps(function)
        def wrapper(*args: P.args, **kwargs: P.kwargs) -> R:
            if is_outcome_array(args[0] if args else kwargs.get("time")):
                args, kwargs = with_outcome_apart(args, kwargs)  # type: ignore[assignment]
            if not wanted(kwargs.get("verify")):
                return function(*args, **kwargs)
            if "data" in kwargs:
                kwargs["data"] = rereadable(kwargs["data"])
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
