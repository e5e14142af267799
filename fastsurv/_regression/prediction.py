"""Curves from a fit, and their variances.

A curve depends on the data through the baseline hazards, through β, and if it is an average through
the records' covariates. Under the model those parts are independent. Where the variance must be
robust, each record's influence through all three is added up by owner.
"""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property, partial, reduce
from typing import NamedTuple

import numpy as np

from fastsurv._errors import InputError
from fastsurv._kernels.lanes import padded
from fastsurv._kernels.lookup import add_to_rows
from fastsurv._kernels.regression.rows import RIVAL
from fastsurv._kernels.regression.sweep import EXPOSED, F_VARIANCE, HAZARD, MEAN, SPARED, VARIANCE
from fastsurv._kernels.rows import running_sum
from fastsurv._passes.regression.likelihood import Steps
from fastsurv._passes.regression.parts import Part
from fastsurv._passes.regression.spread import block_size, residuals_of, spread_of
from fastsurv._records.identifiers import keys_of
from fastsurv._regression.fitting import Fit, product
from fastsurv._regression.profiles import Profiles
from fastsurv._regression.terms import Term
from fastsurv._runtime.threads import blocks, thread_imap
from fastsurv._sources.batch import Fold
from fastsurv._tabulation.table import segment_of
from fastsurv._types import Array

_VALUES_AT_ONCE = 1 << 24
_MAX_VALUES = 1 << 28
Own = Callable[[Part], Callable[[slice], Array]]  # a record's part in an average, at each time


class Slopes(NamedTuple):
    """Of a quantity at some times: on the baseline hazards of some strata, and on β directly."""

    strata: Array
    hazard: Array  # [stratum, time]
    beta: Array  # [time, column]


@dataclass(eq=False)
class Baseline:
    fit: Fit

    @cached_property
    def steps(self) -> Steps:
        return Steps.of(self.fit.study.route, self.fit.beta)

    @cached_property
    def starts(self) -> Array:
        return self.fit.study.route.rows.starts

    @cached_property
    def sums(self) -> tuple[Array, Array]:
        """To each row: the hazard's variance given β, and its slope on β with the sign turned."""
        means = [
            running_sum(own.copy(), self.starts)
            for own in self.steps.steps[:, EXPOSED, : self.fit.beta.size].T
        ]
        return running_sum(self.steps.scalars[:, VARIANCE].copy(), self.starts), np.array(means).T

    def rows_at(self, strata: Array, times: Array) -> Array:
        """``[stratum, time]``."""
        if strata.size * times.size > _MAX_VALUES // 8:
            raise InputError(
                f"{strata.size:,} strata at {times.size:,} times are too many; give times"
            )
        time, spans = (
            self.fit.study.route.rows.time,
            zip(self.starts[strata], self.starts[strata + 1], strict=True),
        )
        return np.array(
            [lo + np.searchsorted(time[lo + 1 : hi], times, "right") for lo, hi in spans]
        )

    def hazard(self, strata: Array, times: Array) -> Array:
        return self.steps.model[1][self.rows_at(strata, times), HAZARD]

    def variance(
        self, slopes: Slopes, times: Array, own: Callable[[slice], Own] | None = None
    ) -> Array:
        """``own`` gives the part of the covariates at some of the times, if it is to be robust."""
        (variance, means), rows, fit = self.sums, self.rows_at(slopes.strata, times), self.fit
        through = slopes.beta - sum(
            c[:, None] * means[r] for c, r in zip(slopes.hazard, rows, strict=True)
        )
        turned = product(through, fit.inverse)
        if fit.spread is None:
            return (slopes.hazard**2 * variance[rows]).sum(axis=0) + (turned * through).sum(
                axis=1
            ).clip(0)
        owners = 4 * fit.spread.owners * (fit.study.held[1].owner is not None)
        size = _VALUES_AT_ONCE // max(self.steps.steps[..., 0].size, owners)
        each = (
            self._robust(slopes.strata, slopes.hazard[:, k], rows[:, k], turned[k], own and own(k))
            for k in blocks(times.size, int(min(size, 512)))
        )
        return np.concatenate(list(each))

    def _robust(
        self, strata: Array, slope: Array, last: Array, turned: Array, own: Own | None
    ) -> Array:
        """A hazard's influence has the form of a score residual, with 1/S in place of x - a."""
        (scalars, steps, model), route = self.steps, self.fit.study.route
        (n_rows, slots, p), stratum = steps.shape, segment_of(self.starts)
        place = np.searchsorted(strata, stratum).clip(0, strata.size - 1)
        counts = (strata[place] == stratum)[:, None] & (np.arange(n_rows)[:, None] <= last[place])
        wide, by = np.zeros((n_rows, slots, p + padded(len(turned)))), slope[place] * counts
        wide[..., :p], added = steps, wide[..., p : p + len(turned)]
        added[:, MEAN] = by * (-scalars[:, HAZARD] / np.maximum(route.rows.died, 1e-300))[:, None]
        added[:, EXPOSED] = by * -scalars[:, VARIANCE, None]
        if slots > SPARED and route.rows.special != RIVAL:
            added[:, SPARED] = by * scalars[:, F_VARIANCE, None]
        both = Steps(scalars, wide, model).accumulated(route.rows.amounts)
        influence = partial(_influence, both, turned.T.copy(), own)
        return spread_of(route, influence, len(turned), is_whole=False).powers[0]


def _influence(
    steps: Steps, turned: Array, own: Own | None, part: Part
) -> Callable[[slice], Array]:
    of_covariates = own and own(part)

    def of_block(block: slice) -> Array:
        both, first = residuals_of(steps, part, block), padded(len(turned))
        found = product(both, turned) + both[:, first : first + turned.shape[1]]
        return found if of_covariates is None else found + of_covariates(block)

    return of_block


def of_profile(baseline: Baseline, profiles: Profiles, c: int, times: Array) -> tuple[Array, Array]:
    """S, and the standard error of its logarithm."""
    x, strata = profiles.x[c], profiles.stratum[c : c + 1]
    hazard = baseline.hazard(strata, times)
    error = np.sqrt(baseline.variance(Slopes(strata, np.ones(hazard.shape), hazard.T * x), times))
    risk = np.exp(np.minimum(x @ baseline.fit.beta, 600))
    return np.exp(-risk * hazard[0]), risk * error


class _Setting(NamedTuple):
    """One covariate, set to the same value for every record."""

    term: Term
    value: Array  # [stratum, its column], as it is read
    beta: Array
    hazard: Array  # [stratum, time]
    stratum_of_row: Array

    def risks(self, part: Part, block: slice) -> tuple[Array, Array, Array]:
        """The covariates, the strata and exp(x'β)."""
        x, stratum = part.design.expanded(block), self.stratum_of_row[part.ends.exit[block]]
        x[:, self.term.columns] = self.value[stratum % len(self.value)]
        return x, stratum, np.exp(np.minimum(np.einsum("ij,j->i", x, self.beta), 600))


def _counted(part: Part) -> Array:
    """Whether each record is its subject's first, which alone stands for it in an average."""
    records = part.records
    if records.subject is None or records.entry is None:
        return np.ones(part.design.n, bool)
    keys = keys_of(records.subject)
    first = np.full(keys.size, records.time.max())
    np.minimum.at(first, keys.codes, records.time)
    return part.of_records(records.time == first[keys.codes])


def _added(a: list[Array], b: list[Array]) -> list[Array]:
    return list(map(np.add, a, b))


def _totals(setting: _Setting, scale: float, part: Part, workers: int | None) -> list[Array]:
    """Σ w, Σ w F, the slopes of that, and Σ m² (1, F, F²) for the records' multiples m."""
    weight, hazard = part.weights() * _counted(part), setting.hazard
    multiple = part.of_records(part.records.multiples(slice(None), scale, False))
    squares = (weight > 0) * (multiple**2 if multiple.size else 1.0)

    def of_block(block: slice) -> list[Array]:
        (x, stratum, risk), w, m = setting.risks(part, block), weight[block], squares[block]
        own = hazard[stratum] if len(hazard) > 1 else hazard
        failed = -np.expm1(-risk[:, None] * own)
        slope, by_stratum = (1 - failed) * (w * risk)[:, None], np.zeros(hazard.shape)
        add_to_rows(by_stratum, stratum, slope.T)
        moments = np.array([np.full(own.shape[1], m.sum()), m @ failed, m @ failed**2])
        return [np.array(w.sum()), w @ failed, by_stratum, (slope * own).T @ x, moments]

    size = max(block_size(hazard.shape[1] + setting.beta.size), len(hazard))
    return reduce(_added, thread_imap(of_block, blocks(part.design.n, size), workers))


def _deviations(
    setting: _Setting, mean: Array, total: float, part: Part
) -> Callable[[slice], Array]:
    counted = _counted(part) / total

    def of_block(block: slice) -> Array:
        _, stratum, risk = setting.risks(part, block)
        return (-np.expm1(-risk[:, None] * setting.hazard[stratum]) - mean) * counted[block, None]

    return of_block


def standardized(baseline: Baseline, term: Term, value: Array, times: Array) -> tuple[Array, Array]:
    """The mean S over the records with this value in the term's columns; and the error of log S."""
    fit, strata = baseline.fit, np.arange(baseline.starts.size - 1)
    (centre, factor, _), route = fit.study.scales, fit.study.route
    value = value[None] if term.levels else (value - centre[:, term.columns]) * factor[term.first]
    hazard = baseline.hazard(strata, times)
    setting = _Setting(term, value, fit.beta, hazard, segment_of(baseline.starts))
    total, *sums, moments = route.each(
        partial(_totals, setting, route.rows.scale), Fold(_added, len)
    )
    mean, on_hazard, on_beta = (own / total for own in sums)

    def own(k: slice) -> Own:
        return partial(_deviations, setting._replace(hazard=hazard[:, k]), mean[k], float(total))

    variance = baseline.variance(Slopes(strata, on_hazard, on_beta), times, own)
    if fit.spread is None:
        variance += (moments[2] - 2 * mean * moments[1] + mean**2 * moments[0]).clip(0) / total**2
    survival = (1 - mean).clip(0)
    return survival, np.sqrt(variance) / np.maximum(survival, 1e-300)
