"""One outcome against many groupings."""

from collections.abc import Mapping
from functools import cached_property, partial
from typing import Any, Literal, Unpack

import numpy as np

from fastsurv import _verify
from fastsurv._errors import InputError, check_choice, check_whole, warn
from fastsurv._passes.pooled import pool
from fastsurv._passes.scores import RowScores, cell_scores, item_scores
from fastsurv._passes.weights import weights_at
from fastsurv._pvalues import ADJUSTMENTS, LN10, Alternative, adjust_pvalues, check_alternative
from fastsurv._request import Options, refuse
from fastsurv._resampling.exact import MAX_SUMS, cut_of, exact_log_pvalue
from fastsurv._resampling.linear import TIE_TOLERANCE, Scores, Subset
from fastsurv._resampling.saddlepoint import saddlepoint_log_pvalue
from fastsurv._results import Result, result
from fastsurv._runtime.jobs import MAX_DRAWS, block_rng, root_seed, run_blocks
from fastsurv._runtime.threads import blocks
from fastsurv._source import as_records, checked, in_memory, twin_of
from fastsurv._sources.containers import check_indexes, lookup
from fastsurv._specs import Weight, weight_name
from fastsurv._studies.features import Features
from fastsurv._studies.scanner import Pairing, Scanner
from fastsurv._studies.sets import Tests, warn_uninformative
from fastsurv._tabulation.build import record_table
from fastsurv._tabulation.table import Table
from fastsurv._types import Array, ColumnLike

MIN_EVENTS = 10  # a feature is rare if its smallest group expects fewer, at the overall rate
_CHEAP_SUMS = 1_000_000
_VALUES_PER_BLOCK = 1 << 22
_REPLAYS = 2


@result
class ScanResult(Result):
    """An element per feature. ``statistic``, ``df`` and ``z`` are those of ``logrank``.

    ``method`` says how each p-value was found. ``rare`` flags the features whose chi-square p-value
    cannot be trusted, and ``n`` counts the records that a feature is known for.
    """

    feature: Array
    statistic: Array
    df: Array
    pvalue: Array
    log10_pvalue: Array
    z: Array
    n: Array
    n_smallest: Array
    adjusted_pvalue: Array
    rare: Array
    method: Array
    adjust: str
    weight: str
    alternative: str
    n_dropped: int

    def _title(self) -> str:
        return f"Scan of {self.df.size:,} features, weight {self.weight}, adjustment {self.adjust}"

    def _columns(self) -> Mapping[str, Any]:
        tests = ("statistic", "df", "z", "pvalue", "adjusted_pvalue")
        return self._pick("feature", "n", "n_smallest", *tests, "rare", "method")


@checked
def scan(
    time: ColumnLike,
    event: ColumnLike,
    features: Any,
    *,
    weight: Weight = "logrank",
    alternative: Alternative = "two-sided",
    adjust: str | None = "holm",
    method: Literal["asymptotic", "auto", "saddlepoint", "exact"] = "asymptotic",
    n_resamples: int = 999,
    rng: Any = None,
    **options: Unpack[Options],
) -> ScanResult:
    """Run ``logrank`` with each feature as the group, sorting once.

    features : shape (records, features), as an array, a frame or a SciPy sparse matrix; or a list
        of columns or names. With ``nan_policy="omit"`` each uses the records that it is known for.
    adjust : "holm", "bonferroni", "benjamini-hochberg" (or "bh"), "none", or "westfall-young",
        the step-down minimum p-value over ``n_resamples`` shuffles of the outcome
    method : for features with two groups, "saddlepoint" and "exact" give the p-value of
        ``permutation_test(statistic="linear")``. "auto" does so for the rare ones alone, exactly
        where that is cheap.

    >>> import fastsurv as fs
    >>> time, carrier = [1] + [2] * 99, [[1]] + [[0]] * 99
    >>> fs.scan(time, [1] * 100, carrier, method="auto").pvalue.round(6)
    array([0.01])
    """
    check_choice("adjust", adjust, (*ADJUSTMENTS, "westfall-young"))
    check_choice("method", method, ("asymptotic", "auto", "saddlepoint", "exact"))
    check_alternative(alternative)
    check_whole("n_resamples", n_resamples, MAX_DRAWS)
    if method != "asymptotic":
        refuse("a permutation p-value", options, "sample_weight")
    if adjust == "westfall-young":
        refuse("Westfall-Young", options, "counts", "sample_weight")
        if method != "asymptotic":
            raise InputError("Westfall-Young permutes the asymptotic p-values; leave method out")
    name, seed = weight_name(weight), root_seed(rng)
    time, event, _, loaded = in_memory(time, event, None, options, labels=features)
    matrix = Features(features, loaded.get("data"))
    records = as_records(time, event, loaded, {})
    column = lookup("time", time, loaded.get("data"))[1]
    check_indexes({"time": column, **matrix.indexed})
    if matrix.n_rows != len(column):
        raise InputError(
            f"features has {matrix.n_rows:,} rows for {len(column):,} records; "
            "its shape is (records, features)"
        )
    table = record_table(records, loaded)
    scanner = Scanner(table, matrix, weight, alternative, options.get("nan_policy") == "omit")
    pairing = Pairing(table, records.callers_row(), matrix.n_rows)
    run = partial(run_blocks, workers=options.get("workers"), progress=options.get("progress"))
    tests = Tests.joined(run(partial(scanner.run, pairing), scanner.blocks(), "features"))
    warn_uninformative(tests.df, "features")

    event_rate = (table.counts @ table.is_event) / (table.counts @ table.is_exit)
    rare = (tests.df > 0) & (tests.n_smallest * event_rate < MIN_EVENTS)
    methods = np.array(["asymptotic"], dtype=object).repeat(rare.size)
    redo = np.flatnonzero(~np.isnan(tests.z) & (rare if method == "auto" else tests.df > 0))
    if method != "asymptotic" and redo.size:
        each = _PermutationPvalues(scanner, pairing, method)
        # These are many short NumPy calls, which threads only slow down unless the data are large.
        workers = options.get("workers") if table.tag.size > 20_000 else 1
        found = list(
            run(lambda b: each(redo[b.start]), blocks(redo.size, 1), "features", workers=workers)
        )
        methods[redo], log_p = [how for how, _ in found], np.array([value for _, value in found])
        tests.pvalue[redo], tests.log10_pvalue[redo] = np.exp(log_p), log_p / LN10
    if (doubtful := (rare & (methods == "asymptotic")).sum()) and adjust != "westfall-young":
        warn(
            f"{doubtful:,} features are flagged as rare, and their chi-square p-values can be "
            'far too small; method="auto" corrects those with two groups'
        )

    stratum = records.strata.codes if records.strata else np.zeros(records.time.size, np.int8)
    shuffles = partial(_shuffles, pairing.rows, stratum, seed)
    if adjust == "westfall-young":
        per_draw = matrix.n_rows * rare.size if matrix.sparse is None else 8 * matrix.sparse.nnz
        job = partial(_step_down_hits, scanner, shuffles, tests.log10_pvalue)
        hits = sum(
            run(job, blocks(n_resamples, min(_VALUES_PER_BLOCK // max(per_draw, 1), 50)), "draws")
        )
        adjusted = np.empty(rare.size)
        adjusted[np.argsort(tests.log10_pvalue, kind="stable")] = np.maximum.accumulate(
            (hits + 1) / (n_resamples + 1)
        )
    else:
        adjusted = adjust_pvalues(tests.pvalue, adjust)
    answer = ScanResult(
        matrix.names,
        *tests,
        adjusted,
        rare,
        methods,
        adjust or "none",
        name,
        alternative,
        table.n_dropped,
    )
    if _verify.wanted(options.get("verify")):
        draws = shuffles(slice(0, min(_REPLAYS, n_resamples))) if adjust == "westfall-young" else []
        replays = [(rows, _log_pvalues(scanner, rows)) for rows in draws]
        own = {"weight": weight, "alternative": alternative, "adjust": adjust, "method": method}
        twin = twin_of("scan", time, event, features, loaded, audit=(answer, replays), **own)
        _verify.compare("scan", answer, twin)
    return answer


class _PermutationPvalues:
    """From a feature with two groups to the method used and its log p-value."""

    def __init__(self, scanner: Scanner, pairing: Pairing, method: str) -> None:
        self.scanner, self.pairing, self.method = scanner, pairing, method

    def _scores(self, table: Table) -> tuple[Array, Scores]:
        rows, exits = pool(table, 1), table.is_exit
        score = (
            item_scores(
                table, cell_scores(rows, RowScores.of(rows, weights_at(rows, self.scanner.weight)))
            )[table.item]
            * exits
        )
        return score, Scores.of(score[exits], table.counts[exits], table.stratum[exits])

    @cached_property
    def _of_everyone(self) -> tuple[Array, Scores]:
        return self._scores(self.scanner.table)

    def __call__(self, feature: int) -> tuple[str, float]:
        codes, table = self.scanner.codes(self.pairing, feature), self.scanner.table
        if (codes < 0).any():
            table, codes = self.scanner.table_of(codes[None])[0], codes[codes >= 0]
        score, scores = self._of_everyone if table is self.scanner.table else self._scores(table)
        second = table.counts * table.is_exit * codes
        subset = Subset.of(scores, np.add.reduceat(second, table.starts[:-1]))
        u, alternative = float((second * score).sum()), self.scanner.alternative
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


def _shuffles(rows: Array, stratum: Array, seed: int, block: slice) -> list[Array]:
    """For each draw, the feature row that each record is paired with."""
    rng, places = block_rng(seed, block), np.argsort(stratum, kind="stable")
    draws = np.empty((block.stop - block.start, rows.size), np.int64)
    for draw in draws:
        order = rng.permutation(rows.size)
        draw[places] = rows[order[np.argsort(stratum[order], kind="stable")]]
    return list(draws)


def _log_pvalues(scanner: Scanner, rows: Array) -> Array:
    pairing = Pairing(scanner.table, rows, scanner.features.n_rows)
    return np.concatenate([scanner.run(pairing, block).log10_pvalue for block in scanner.blocks()])


def _step_down_hits(scanner: Scanner, shuffles: Any, observed: Array, block: slice) -> Array:
    """Per rank, the draws in which that feature or a weaker one does as well as it did."""
    order = np.argsort(observed, kind="stable")
    bar = observed[order] + TIE_TOLERANCE * np.maximum(1, -observed[order])
    hits = np.zeros(order.size, np.int64)
    for rows in shuffles(block):
        hits += np.minimum.accumulate(_log_pvalues(scanner, rows)[order][::-1])[::-1] <= bar
    return hits
