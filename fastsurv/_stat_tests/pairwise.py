"""Log-rank tests between pairs of groups."""

from itertools import combinations
from typing import Unpack

import numpy as np

from fastsurv._dataset import source_for
from fastsurv._errors import InputError, check_choice, unknown, warn
from fastsurv._passes.curves import cells_by_group
from fastsurv._passes.robust import all_groups, logrank_residuals, robust_sums, scored
from fastsurv._passes.sandwich import (
    Question,
    effective_records,
    needs_second_pass,
    spreads_of_records,
)
from fastsurv._passes.second import Held, Locator, Source
from fastsurv._passes.sums import Sums, weighted_sums
from fastsurv._pvalues import ADJUSTMENTS, Alternative, adjust_pvalues, check_alternative
from fastsurv._request import Options, Request, check_run
from fastsurv._results import Result, result
from fastsurv._runtime.threads import ROWS_PER_THREAD, blocks, thread_map
from fastsurv._specs import Weight, weight_name
from fastsurv._stat_tests.cautions import (
    NOT_THIN,
    warn_of_few_owners,
    warn_of_late_weight,
    warn_of_skew,
    warn_of_thin_start,
    weights_thin_until,
)
from fastsurv._stat_tests.inference import score_tests, warn_if_sparse
from fastsurv._stat_tests.variances import (
    ROBUST,
    Variance,
    check_variance,
    logrank_sums,
    variance_note,
    variance_type,
)
from fastsurv._types import Array, ColumnLike, Columns, Label
from fastsurv._verify.twins import verified

MAX_PAIRS = 200_000
_PAIRS_PER_PASS = 64  # each holds sums for all its clusters


@result
class PairwiseResult(Result):
    """A row per pair. z > 0 means that ``second`` has more events than expected."""

    first: tuple[Label, ...]
    second: tuple[Label, ...]
    statistic: Array
    df: Array
    pvalue: Array
    log10_pvalue: Array
    z: Array
    adjusted_pvalue: Array
    adjust: str
    pooled: bool
    weight: str
    alternative: str
    variance_type: str
    n_dropped: int
    n_excluded: int

    def _title(self) -> str:
        name = "Contrasts of the pooled log-rank test" if self.pooled else "Pairwise log-rank tests"
        details = f"weight {self.weight}{variance_note(self.variance_type)}"
        return f"{name}, {details}, adjustment {self.adjust}"

    def _columns(self) -> Columns:
        return self._pick("first", "second", "statistic", "z", "pvalue", "adjusted_pvalue")


@verified
def pairwise_logrank(
    time: ColumnLike,
    event: ColumnLike = None,
    group: ColumnLike = None,
    *,
    weight: Weight = "logrank",
    control: Label = None,
    adjust: str | None = "holm",
    alternative: Alternative = "two-sided",
    variance: Variance = "auto",
    pooled: bool = False,
    **options: Unpack[Options],
) -> PairwiseResult:
    """Test every pair of groups, each on the records of its two groups alone.

    Parameters
    ----------
    time, event, group : array_like or str
        The columns, or their names with ``data``. A ``RiskTable`` may stand for all three.
    weight : str, FlemingHarrington, Modest or callable
        The weight w at each event time.
    control : label, optional
        Test only each other group against this one.
    adjust : {"holm", "hochberg", "bonferroni", "sidak", "bh", "none"}
        The adjustment for the number of pairs. "bh" or "benjamini-hochberg" holds the false
        discovery rate; the others hold the chance of any false finding.
    alternative : {"two-sided", "greater", "less"}
        "greater" tests that the second group has the higher hazard.
    variance : {"auto", "robust", "xie-liu"}
        "auto" is robust if sampling weights vary, ``cluster`` is given, or an ``id`` has several
        events, and otherwise hypergeometric.
    pooled : bool
        Instead contrast the pair's scores in the test of all the groups, as SAS does:
        z = (U_b - U_a) / √(V_aa + V_bb - 2 V_ab). That tests whether all groups are alike, so it
        can reject for two that are, if they differ in size and a third group differs from them.
    **options
        The data and run options of ``fastsurv.Options``.

    Returns
    -------
    PairwiseResult
        The test and ``adjusted_pvalue`` for each pair of ``first`` and ``second``.

    References
    ----------
    Holm (1979), Scandinavian Journal of Statistics 6, 65-70.

    Examples
    --------
    >>> import fastsurv as fs
    >>> pairs = fs.pairwise_logrank([1, 3, 2, 4, 3, 5], [1] * 6, list("AABBCC"), control="A")
    >>> pairs.second, pairs.statistic.round(3)
    (('B', 'C'), array([0.615, 1.471]))
    """
    check_choice("adjust", adjust, ADJUSTMENTS)
    check_alternative(alternative)
    name = weight_name(weight)
    check_variance(variance)
    check_run(None, pooled=pooled)
    request = Request.of(pairwise_logrank, time, event, group, options)
    table = (source := source_for(request)).table
    kind = variance_type(table, variance)
    table.require_groups("pairwise_logrank")
    labels = table.groups.labels()
    if control is None:
        pairs = list(combinations(range(len(labels)), 2))
    elif control in labels:
        pairs = [(labels.index(control), g) for g in range(len(labels)) if labels[g] != control]
    else:
        raise unknown("control", control, labels)
    if len(pairs) > MAX_PAIRS:
        raise InputError(
            f"{len(pairs):,} pairs are past the limit of {MAX_PAIRS:,}; name a control"
        )
    if pooled:
        sums = _contrasts(logrank_sums(source, weight, kind, request.workers), np.array(pairs))
    else:
        sums = _own_sums(source, pairs, weight, kind == ROBUST, request.workers)
    statistic, df, pvalue, log10_pvalue, z = score_tests(sums.score, sums.covariance, alternative)
    if not df.all():
        warn(f"{(df == 0).sum()} of {df.size} pairs hold no information, so their df = 0 and p = 1")
    if df.any():
        warn_if_sparse(sums.expected[df > 0].ravel().tolist())
        warn_of_skew(table, alternative, pairs=np.array(pairs))
    if kind != ROBUST and not pooled:
        warn_of_late_weight(sums.n, weight)
    return PairwiseResult(
        first=tuple(labels[a] for a, _ in pairs),
        second=tuple(labels[b] for _, b in pairs),
        statistic=statistic,
        df=df,
        pvalue=pvalue,
        log10_pvalue=log10_pvalue,
        z=z,
        adjusted_pvalue=adjust_pvalues(pvalue, adjust),
        adjust=adjust or "none",
        pooled=bool(pooled),
        weight=name,
        alternative=alternative,
        variance_type=kind,
        **table.left_out._asdict(),
    )


def _contrasts(whole: Sums, pairs: Array) -> Sums:
    """U_b - U_a and its variance, laid out as the second group's sums in a test of two."""
    (a, b), v = pairs.T, whole.covariance
    score, variance = whole.score[b] - whole.score[a], v[a, a] + v[b, b] - 2 * v[a, b]
    variance *= (variance > 1e-12 * (v[a, a] + v[b, b])) & (v[a, a] > 0) & (v[b, b] > 0)
    per_group = (values[pairs] for values in whole[:3])
    return Sums(*per_group, np.outer(score, [-1, 1]), all_groups(variance[:, None, None]))  # type: ignore[call-arg]


def _own_sums(
    source: Source, pairs: list[tuple[int, int]], weight: Weight, robust: bool, workers: int | None
) -> Sums:
    table = source.table
    order, starts = cells_by_group(table, workers)

    def of_pair(pair: tuple[int, int]) -> tuple[Sums, float, Question | None]:
        first, second = (order[starts[g] : starts[g + 1]] for g in pair)
        thin = weights_thin_until(two := table.pair(first, second), [weight], 1)
        if not robust:
            return weighted_sums(two, weight, 1), thin, None
        if not needs_second_pass(table):
            return robust_sums(Held(two), weight, 1)[0], thin, None
        sums, rows, values = scored(two, weight, 1)
        terms = logrank_residuals(rows, [values], 1)
        strata = np.searchsorted(first, table.starts) + np.searchsorted(second, table.starts)
        locator = Locator.of(table, rows.time, np.searchsorted(rows.cell, strata))
        return sums, thin, Question(terms, locator, two.mean_weight(), pair)

    each: list[Sums] = []
    thin, owners = NOT_THIN, [np.array([np.inf])]
    for some in blocks(len(pairs), _PAIRS_PER_PASS):
        threads = workers if table.tag.size > ROWS_PER_THREAD else 1
        sums, until, asked = zip(*thread_map(of_pair, pairs[some], threads), strict=True)
        if asked[0] is not None:
            covariances, found = zip(*spreads_of_records(source, asked, workers), strict=True)
            owners += found
            both = zip(sums, covariances, strict=True)
            sums = tuple(own._replace(covariance=all_groups(v)) for own, v in both)
        each.extend(sums)
        thin = max(thin, *until)
    if robust and not needs_second_pass(table):
        owners.append(effective_records(table)[0, np.unique(pairs)])
    warn_of_thin_start(thin, table.unit, "the weight")
    warn_of_few_owners(np.concatenate(owners), table, [weight])
    return Sums(*map(np.array, zip(*each, strict=True)))
