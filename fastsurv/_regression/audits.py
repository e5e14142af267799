"""``verify`` for a model. Its twin is told which of a file's covariates were read as labels."""

from typing import Any, NamedTuple

import numpy as np

from fastsurv._errors import VerificationError
from fastsurv._kernels.exponential import LARGEST_EXPONENT
from fastsurv._regression.study import Study
from fastsurv._results import attach_twin
from fastsurv._sources.arguments import file_of, is_name
from fastsurv._types import Label
from fastsurv._verify.compare import agree, compare
from fastsurv._verify.twins import Call


class Read(NamedTuple):
    """How a model's covariates were read, without their values."""

    names: tuple[str, ...]
    labelled: dict[str, Label]  # with the baseline of each
    by_name: tuple[tuple[str, Label, bool], ...]  # each role and column, and whether it is labels

    @classmethod
    def of(cls, study: Study) -> "Read":
        request, terms = study.request, study.terms.terms
        # The twin makes a Cut's bands for itself, from the numbers.
        labels = {own.role for own in terms if own.levels and own.edges is None}
        return cls(
            tuple(own.name for own in terms),
            {own.name: own.levels.labels()[own.base] for own in terms if own.levels},
            tuple((r, c, r in labels) for r, c in request.numbers + request.labels if is_name(c)),
        )

    def told(self, call: Call) -> Call:
        given = call.given | (
            {"baseline": self.labelled} if file_of(call.given.get("data")) else {}
        )
        numbers, labels = (
            tuple((r, c) for r, c, own in self.by_name if own == kind) for kind in (False, True)
        )
        return call._replace(given=given, columns=(numbers, labels))


def audit_model(call: Call, result: Any) -> None:
    twin = Read.of(result._fit.study).told(call).twin()
    if result._fit.is_bounded and twin.is_bounded:
        compare(call.name, result, twin)
        attach_twin(result, twin, lambda step, *both: compare(f"{call.name}.{step}", *both))
        return
    # Each stops somewhere on the way to infinity, so only what has a limit can be compared.
    known = np.isfinite(result.coef)
    is_huge = twin.is_bounded and np.ptp(twin.model.x @ twin.model.beta) > LARGEST_EXPONENT
    if (known > np.isfinite(twin.coef)).any() or (np.isfinite(twin.coef).all() and not is_huge):
        raise VerificationError(
            f"{call.name}.coef: the engine gives {result.coef}, but the reference gives {twin.coef}"
        )
    for name in ("coef", "std_error"):
        slack = 1e-4 * (twin.std_error + np.abs(twin.coef))[known] + 1e-6
        agree(
            f"{call.name}.{name}", getattr(result, name)[known], getattr(twin, name)[known], slack
        )
    agree(
        f"{call.name}.score_statistic",
        result.score_statistic,
        twin.score_statistic,
        1e-6,
        looser=1e-6,
    )
