"""The fit of a study: its maximum, what is wrong with that if anything, and its variance."""

from dataclasses import dataclass
from functools import partial

import numpy as np

from fastsurv._errors import InputError, warn
from fastsurv._kernels.regression import newton
from fastsurv._passes.regression.design import Design, Scales
from fastsurv._passes.regression.likelihood import (
    Guess,
    Maximum,
    Steps,
    evaluated,
    loglik_at,
    maximised,
)
from fastsurv._passes.regression.parts import Part
from fastsurv._passes.regression.routes import InOrder, Route, Streamed
from fastsurv._passes.regression.spread import Spread, residuals_of, scores, spread_of
from fastsurv._records.records import callers_rows
from fastsurv._records.values import bad_value
from fastsurv._regression.study import Study
from fastsurv._runtime.threads import blocks
from fastsurv._types import Array

SAMPLED_FROM = 1 << 17  # records, from which a fit starts at that of a sample
_STRIDE = 16
_EXTREME = 1e3  # times the reach of some typical records
_DEPLETED = 1e9
_CHANGED = "the covariates have changed since the fit, which keeps no copy of them; fit again"


@dataclass(eq=False)
class Fit:
    study: Study
    maximum: Maximum
    aliased: Array  # for each coefficient, like the next
    unbounded: Array
    spread: Spread | None = None  # of each owner's influence on the columns, if it is robust

    @property
    def beta(self) -> Array:
        return self.maximum.beta

    @property
    def is_regular(self) -> bool:
        return self.is_bounded and not np.count_nonzero(self.aliased)

    @property
    def is_bounded(self) -> bool:
        return self.maximum.verdict == newton.CONVERGED

    @property
    def length(self) -> float:
        """Of the last step: about the most by which it moves any x'β."""
        vectors = self.maximum.search.vectors
        return float((np.abs(vectors[newton.STEP]) * vectors[newton.REACH]).max())

    @property
    def inverse(self) -> Array:
        """Of the information, with zeros for the columns that are not fitted."""
        return self.maximum.search.covariance

    @property
    def covariance(self) -> Array:
        if self.spread is None:
            return self.inverse
        return without_round_off(self.spread.covariance, self.inverse.diagonal())

    def route(self, method: str) -> Route:
        """For what follows from the fit."""
        route, figures = self.study.route, self.maximum.search.figures
        if self.maximum.verdict == newton.STALLED:
            raise InputError(
                f"{method} needs estimates, but {self.study.terms.shown(self.unbounded)} "
                "ran off to infinity and left none"
            )
        if not isinstance(route, InOrder):  # which has a copy
            change = abs(loglik_at(route, self.beta) - figures[newton.HIGHEST])
            if not change <= 1e-6 + 1e-12 * abs(figures[newton.HIGHEST]):
                raise InputError(_CHANGED)
        return route


def fitted(study: Study) -> Fit:
    terms, progress = study.terms, study.request.progress
    null, free, *_ = columns = terms.columns()
    maximum = maximised(study.route, columns, _guess(study), progress)
    if maximum.verdict == newton.NOT_FINITE:
        raise _why_not_finite(study)
    none = np.zeros(terms.own.size, bool)
    fit = Fit(study, maximum, none, none)
    if np.count_nonzero(maximum.search.vectors[newton.FREE]) < terms.own.size:
        fit.aliased = _aliased(fit, free)
    if maximum.verdict == newton.STALLED and maximum.depletion > _DEPLETED:
        raise InputError(_depleted(fit, "no digits are left for the fit"))
    if maximum.verdict != newton.CONVERGED:
        fit.unbounded = _unbounded(study, maximum) & ~fit.aliased
        _check_unbounded(fit)
    if maximum.depletion > _DEPLETED and not fit.unbounded.any():
        warn(_depleted(fit, "the estimates have few good digits"))
    elif maximum.verdict != newton.CONVERGED and not fit.unbounded.any():
        warn("round-off ended the search early, so the estimates have few good digits")
    if study.is_robust and maximum.verdict != newton.STALLED:
        steps = Steps.of(study.route, fit.beta).accumulated(study.route.rows.amounts)
        fit.spread = spread_of(study.route, partial(_influence, steps, fit.inverse), null.size)
    return fit


def _influence(steps: Steps, inverse: Array, part: Part) -> partial[Array]:
    return partial(_times, steps, inverse, part)


def _times(steps: Steps, inverse: Array, part: Part, own: slice) -> Array:
    return product(residuals_of(steps, part, own), inverse)


def product(a: Array, b: Array) -> Array:
    """In pieces so small that BLAS starts no threads beside ours. ``a`` may be padded."""
    a = a[:, : len(b)]
    out, size = np.empty((len(a), b.shape[1])), (1 << 17) // max(b.size, 1)
    for own in blocks(len(a), size if size >= 64 else len(a)):
        np.matmul(a[own], b, out=out[own])
    return out


def without_round_off(robust: Array, usual: Array) -> Array:
    """Residuals that cancel leave round-off, which must not pass for variance."""
    real = robust.diagonal() > 1e-20 * usual
    return robust * np.outer(real, real)


def null_spread(route: Route, null: Array) -> Array:
    """The robust covariance of the score under no effect."""
    steps = Steps.of(route, null).accumulated(route.rows.amounts)
    return spread_of(route, scores(steps), null.size).covariance


def _guess(study: Study) -> Guess | None:
    """Fits to ever larger samples, each from the last. Small strata are taken whole."""
    (design, records), terms, guess = study.held, study.terms, None
    strides = [1] * isinstance(study.route, Streamed)
    while design.n // (last := strides[-1] if strides else 1) >= SAMPLED_FROM:
        strides.append(last * _STRIDE)
    for stride in reversed(strides):
        if design.n < 8 * stride * records.n_strata and records.n_strata > stride:
            rows = np.flatnonzero(records.stratum % np.int64(stride) == 0)
        else:
            rows = np.arange(0, design.n, stride)
        null, free, *_ = columns = terms.columns()
        found = maximised(sample := study.sample(rows), columns, guess, False)
        if found.verdict in (newton.CONVERGED, newton.DIVERGED):
            is_known = (
                found.search.covariance.diagonal() * found.search.vectors[newton.REACH] ** 2 < 1e3
            )
            is_whole = found.verdict == newton.CONVERGED and found.free.sum() == free.sum()
            inverse = found.search.covariance * sample.rows.died.sum() if is_whole else None
            guess = Guess((found.beta - null) * is_known, inverse)
    return guess


def _why_not_finite(study: Study) -> InputError:
    (design, records), terms = study.held, study.terms
    _, take, stratum, *_ = design.reading
    raw = Design(design.columns, design.n, Scales.neutral(terms.firsts), take, stratum[:0])
    reach = np.zeros(terms.n_numbers)
    for own in blocks(design.n, 1 << 16):
        values = raw.values(np.arange(own.start, own.stop))[0].T
        for role, column in zip(terms.roles, values, strict=False):
            if not (finite := np.isfinite(column)).all():
                with callers_rows(records.callers_row()[own]):
                    raise bad_value(
                        records.name(role), column, int(finite.argmin()), "is not finite"
                    )
        reach = np.maximum(reach, np.abs(values).max(axis=1))
    far = reach * design.scales.factor[: reach.size]
    worst = reach.size - 1 if terms.has_offset and far.max() < 1e30 else int(far.argmax())
    return _too_extreme(records.name(terms.roles[worst]))


def _depleted(fit: Fit, outcome: str) -> str:
    terms, reach = fit.study.terms, fit.maximum.search.vectors[newton.REACH]
    name = terms.names[int((np.abs(terms.contrasts(fit.beta)) * reach[terms.own]).argmax())]
    return (
        f"records enter with over {fit.maximum.depletion:.0e} times the risk of all who were there "
        f"before, so {outcome}. If {name!r} rises with time, take that trend from it, or make the "
        "periods strata; if it has extreme values, check them"
    )


def _has_outlier(design: Design, column: int) -> bool:
    """Beside its other values that are not the centre, of which a flag has none."""
    each = (np.arange(own.start, own.stop) for own in blocks(design.n, 1 << 16))
    sizes = np.concatenate([np.abs(design.values(rows)[0][:, column]) for rows in each])
    return bool(sizes.any() and sizes.max() > _EXTREME * np.median(sizes[sizes > 0]))


def _too_extreme(name: str) -> InputError:
    return InputError(
        f"{name} has values so far from its others that the model cannot be fitted. If they are "
        "codes for missing, leave them out; or else take logarithms, or use Cut. An offset is on "
        "the scale of the log hazard"
    )


def _aliased(fit: Fit, asked: Array) -> Array:
    """Warn of each, with the earlier ones that it follows from."""
    terms, free = fit.study.terms, fit.maximum.free
    lost = (asked > 0) & ~free
    is_rebased = free.sum() == asked.sum()  # so that what is fixed is only another baseline
    aliased = (terms.own == terms.base) | (lost[terms.own] & ~is_rebased)
    if not fit.study.route.rows.died.any():
        warn("there are no events, so nothing can be estimated")
        return aliased
    information = evaluated(fit.study.route, terms.columns().null).information
    kept, size = np.flatnonzero(free), np.sqrt(information.diagonal().clip(0))
    constant = terms.own == terms.base
    for i in np.flatnonzero(aliased & ~constant):
        column = terms.own[i]
        slopes = np.zeros(free.size)
        slopes[kept] = np.linalg.solve(information[np.ix_(kept, kept)], information[kept, column])
        others = (np.abs(slopes) * size > 1e-5 * size[column] + 1e-7)[terms.own]
        constant[i] = not others.any()
        if others.any() and np.count_nonzero(aliased[:i] & ~constant[:i]) < 10:
            warn(
                f"{terms.names[i]!r} is collinear with {terms.shown(others)}, so it is left out "
                "and its coefficient is NaN"
            )
    if constant.any():
        warn(
            f"{terms.shown(constant)}: constant among those at risk at each event"
            f"{', within strata' * bool(fit.study.table.strata)}, so the coefficient is NaN"
        )
    return aliased


def _unbounded(study: Study, maximum: Maximum) -> Array:
    """The coefficients that can move far with no loss of likelihood, and at first could not."""
    terms, (vectors, figures, *_, inverse) = study.terms, maximum.search
    reach = vectors[newton.REACH, terms.own]
    if maximum.verdict == newton.STALLED:
        return np.abs(terms.contrasts(maximum.beta)) * np.minimum(reach, 2) > 20
    variance = terms.contrasts(terms.contrasts(inverse).T).diagonal()
    at_first = vectors[newton.NULL_VARIANCE]
    growth = variance / (at_first[terms.own] + at_first[terms.base] * (terms.base >= 0) + 1e-300)
    has_faded = np.abs(terms.contrasts(1.0 * maximum.faded())) > 0
    return (
        has_faded
        | (growth > 1e6)
        | ((growth > 100) & (variance * figures[newton.GAIN] * reach**2 > 1e-3))
    )


def _check_unbounded(fit: Fit) -> None:
    terms, vectors = fit.study.terms, fit.maximum.search.vectors
    reach, is_stalled = vectors[newton.REACH, terms.own], fit.maximum.verdict == newton.STALLED
    pull = np.abs(terms.contrasts(fit.beta)) * reach * (terms.base < 0)
    is_far = (reach > _EXTREME) & (fit.unbounded | (is_stalled & (pull > 100)))
    is_far[is_far] = [_has_outlier(fit.study.held[0], j) for j in terms.own[is_far]]
    if is_far.any() or (is_stalled and not fit.unbounded.any() and pull.max() > 100):
        raise _too_extreme(
            repr(terms.names[int((pull * (is_far if is_far.any() else 1)).argmax())])
        )
    if is_stalled and not fit.unbounded.any():
        raise InputError(
            "the fit did not converge; look for extreme values, and for covariates that are nearly "
            "collinear"
        )
    if fit.unbounded.any():
        others = "no other can be estimated" if is_stalled else "the others are their limits"
        warn(
            f"the coefficient of {terms.shown(fit.unbounded)} is infinite or undefined: the "
            f"likelihood rises without end, as when a level or its baseline has no events; "
            f"{others}. The score test is still valid"
        )
