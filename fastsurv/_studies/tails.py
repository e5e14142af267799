"""Which of a scan's chi-square p-values cannot be trusted, and better ones for those."""

import math
from functools import cached_property, partial
from typing import NamedTuple

import numpy as np
from scipy import special

from fastsurv._errors import InputError
from fastsurv._passes.likelihood_ratio import by_group, ratio_over_score
from fastsurv._passes.pooled import pool
from fastsurv._passes.scores import RowScores, cell_scores, record_scores
from fastsurv._passes.weights import weights_at
from fastsurv._pvalues import LN10, chi_square_tail, normal_tail
from fastsurv._request import Request
from fastsurv._resampling.exact import MAX_SUMS, cut_of, exact_log_pvalue
from fastsurv._resampling.linear import Scores, Subset
from fastsurv._resampling.saddlepoint import saddlepoint_log_pvalue
from fastsurv._runtime.jobs import run_blocks
from fastsurv._runtime.threads import blocks
from fastsurv._studies.scanner import Pairing, Scanner
from fastsurv._studies.sets import Tests
from fastsurv._tabulation.table import Table
from fastsurv._types import Array

_CHEAP_SUMS = 1_000_000
# Chi-square values for a difference in censoring, at p = 0.2 and at p = 0.001.
MAY_DIFFER, DIFFERS = 1.642, 10.83


def doubtful(scanner: Scanner, tests: Tests, smallest_pvalue: float) -> Array:
    (n, n_events), most = scanner.table.sizes(), None
    if not (scanner.is_robust or scanner.table.is_weighted):
        most = tests.least_variance * scanner.events_per_variance
    return is_far_off(tests, n_events[0] / n[0], most, smallest_pvalue, scanner.alternative)


def is_far_off(
    tests: Tests, rate: float, most_events: Array | None, smallest_pvalue: float, alternative: str
) -> Array:
    """Whether the normal tail is off by over a quarter, at each z or as far out as matters.

    A group with the share q of the records and a variance worth V events has a score whose skewness
    is (1 - 2q) / √V. The tail is then off by a factor of about exp(±skewness × z³/6 + z⁴/(24 V)).
    Between two tails the sign cancels, which leaves a cosh.
    """
    share = tests.n_smallest / np.maximum(tests.n, 1)
    events = tests.n_smallest * (1 - share) * rate
    events = events if most_events is None else np.minimum(events, most_events)
    z = np.minimum(np.sqrt(tests.statistic), -special.ndtri(smallest_pvalue / 2))
    events = np.where(tests.df > 0, events, np.inf)
    error = (1 - 2 * share) * z**3 / (6 * np.sqrt(events)) + z**4 / (24 * events)
    return error > (0.7 if alternative == "two-sided" else 0.22)


class _Outcome(NamedTuple):
    """What does not depend on the labels, for each cell of a table."""

    score: Array
    scores: Scores
    censored: Array  # its records that are
    expected: Array  # and that the pooled hazard of censoring expects to be


class BetterPvalues:
    """From a feature to the method used and its log p-value."""

    def __init__(self, scanner: Scanner, pairing: Pairing, method: str, tests: Tests) -> None:
        self.scanner, self.pairing, self.method, self.tests = scanner, pairing, method, tests

    def correct(self, chosen: Array, request: Request) -> Array:
        """Replace the chosen features' p-values, and say how each one was found."""
        methods, redo = np.array(["asymptotic"], object).repeat(chosen.size), np.flatnonzero(chosen)
        if redo.size:
            # These are many short NumPy calls, which threads slow down unless the data are large.
            workers = request.workers if self.scanner.table.tag.size > 20_000 else 1
            run = partial(run_blocks, workers=workers, progress=request.progress)
            found = run(lambda b: self(redo[b.start]), blocks(redo.size, 1), "features")
            methods[redo], log_p = zip(*found, strict=True)
            self.tests.pvalue[redo] = np.exp(log_p)
            self.tests.log10_pvalue[redo] = np.divide(log_p, LN10)
        return methods

    def __call__(self, feature: int) -> tuple[str, float]:
        """A permutation p-value assumes that the groups are censored alike. Where they may not be,
        "auto" takes the larger of it and the likelihood ratio's; where they are not, the latter.
        """
        codes, table = self.scanner.codes(self.pairing, feature), self.scanner.table
        likelihood_ratio = partial(self._likelihood_ratio, feature, codes)
        if codes.max() > 1:
            return likelihood_ratio()
        if (known := codes >= 0).all():
            outcome = self._of_everyone
        else:
            table, codes = self.scanner.stack(codes[None]).table, codes[known]
            outcome = self._outcome(table, self.scanner.record[known])
        unlike = 0.0
        if self.method == "auto":
            observed, expected = (np.bincount(codes, own) for own in outcome[2:])
            unlike = 2 * special.kl_div(observed, np.maximum(expected, 1e-300)).sum()
        if unlike > DIFFERS:
            return likelihood_ratio()
        found = [self._permutation(feature, table, outcome, codes)]
        if unlike > MAY_DIFFER or (self.method == "auto" and table.has_entry):
            found.append(likelihood_ratio())
        return max(found, key=lambda own: own[1])

    def _outcome(self, table: Table, record: Array) -> _Outcome:
        rows, exits = pool(table, 1), table.is_exit
        own = cell_scores(rows, RowScores.of(rows, weights_at(rows, self.scanner.weight)))
        score = record_scores(record, own)[record] * exits
        scores = Scores.of(score[exits], table.counts[exits], table.stratum[exits])
        turned = pool(table.censoring_as_events(), 1)
        surplus = cell_scores(turned, RowScores.of(turned, np.ones(turned.cell.size)))
        censored = 1.0 * turned.table.is_event
        return _Outcome(score, scores, censored * table.counts, (censored - surplus) * table.counts)

    @cached_property
    def _of_everyone(self) -> _Outcome:
        return self._outcome(self.scanner.table, self.scanner.record)

    def _permutation(
        self, feature: int, table: Table, outcome: _Outcome, codes: Array
    ) -> tuple[str, float]:
        second = table.counts * table.is_exit * codes
        subset = Subset.of(outcome.scores, np.add.reduceat(second, table.starts[:-1]))
        u, alternative = float((second * outcome.score).sum()), self.scanner.alternative
        if self.method != "saddlepoint":
            cut = cut_of(subset, MAX_SUMS if self.method == "exact" else _CHEAP_SUMS)
            if cut is not None:
                return "exact", exact_log_pvalue(subset, cut, u, alternative)
        if self.method == "exact":
            raise InputError(
                f"feature {self.scanner.features.names[feature]!r} has too many assignments for an "
                'exact p-value; use method="auto" or "saddlepoint"'
            )
        return "saddlepoint", saddlepoint_log_pvalue(subset, u, alternative)

    def _likelihood_ratio(self, feature: int, codes: Array) -> tuple[str, float]:
        rows, tests = pool(self.scanner.stack(codes[None]).table, 1), self.tests
        (at_risk, events), weights = by_group(rows), weights_at(rows, self.scanner.weight)
        factor = ratio_over_score(at_risk, events, weights)
        if len(at_risk) > 2:
            log10_p = chi_square_tail(factor * tests.statistic[feature], tests.df[feature])[1]
            return "likelihood-ratio", log10_p * LN10
        log_p = (
            normal_tail(math.sqrt(factor) * tests.z[feature], self.scanner.alternative)[1] * LN10
        )
        # No p-value is below the chance that a group has no events, if it has none.
        expected = (at_risk @ (rows.events / rows.at_risk))[events.sum(axis=1) == 0]
        return "likelihood-ratio", max([log_p, *-expected])
