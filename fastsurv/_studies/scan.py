"""One outcome against many groupings."""

from functools import partial, reduce
from typing import Any, Literal, Unpack

import numpy as np

from fastsurv._errors import InputError, check_choice, check_whole, warn
from fastsurv._pvalues import (
    ADJUSTMENTS,
    LN10,
    Alternative,
    adjust_pvalues,
    check_alternative,
    normal_tail,
)
from fastsurv._regression.audits import Read
from fastsurv._request import Options, Request
from fastsurv._resampling.linear import TIE_TOLERANCE
from fastsurv._results import Result, format_value, result
from fastsurv._runtime.jobs import MAX_DRAWS, root_seed, run_blocks
from fastsurv._runtime.threads import blocks
from fastsurv._specs import USUAL_METHOD, Weight, weight_name
from fastsurv._stat_tests.variances import ROBUST, Variance, check_variance, variance_note
from fastsurv._studies.adjusted import Adjusted
from fastsurv._studies.adjusted_tails import CENTRAL, Tails
from fastsurv._studies.audits import audit_scan
from fastsurv._studies.features import Features
from fastsurv._studies.scanner import Pairing, Scanner
from fastsurv._studies.sets import Doubts, Tests, warn_uninformative
from fastsurv._studies.tails import BetterPvalues, doubtful, is_far_off
from fastsurv._types import Array, ColumnLike, Columns, Seed
from fastsurv._verify.twins import verified_by

MIN_EVENTS = 10  # a feature is rare if its smallest group expects fewer, at the overall rate
_LEVEL, _GENOME_WIDE = 0.05, 5e-8
_VALUES_PER_BLOCK = 1 << 22


@result
class ScanResult(Result):
    """An element per feature. ``statistic``, ``df`` and ``z`` are those of ``logrank``.

    ``method`` says how each p-value was found. ``rare`` flags the features whose chi-square p-value
    cannot be trusted at any level, and ``n`` counts the records that a feature is known for.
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
    variance_type: str
    n_dropped: int
    n_excluded: int
    _study: Read | None = None  # of the Cox model, if there is one

    def _title(self) -> str:
        if self._study is not None:
            model = ", ".join(map(format_value, self._study.names)) or "no covariates"
            details = f"Cox score tests given {model:.200}" + ", robust variance" * (
                self.variance_type == ROBUST
            )
            return f"Scan of {self.df.size:,} features, {details}, adjustment {self.adjust}"
        details = f"weight {self.weight}{variance_note(self.variance_type)}"
        return f"Scan of {self.df.size:,} features, {details}, adjustment {self.adjust}"

    def _columns(self) -> Columns:
        tests = ("statistic", "df", "z", "pvalue", "adjusted_pvalue")
        return self._pick("feature", "n", "n_smallest", *tests, "rare", "method")


@verified_by(audit_scan)
def scan(
    time: ColumnLike,
    event: ColumnLike,
    features: ColumnLike,
    *,
    covariates: Any = None,
    coding: Literal["groups", "dose"] = "groups",
    weight: Weight = "logrank",
    alternative: Alternative = "two-sided",
    variance: Variance = "auto",
    adjust: str | None = "holm",
    method: Literal["asymptotic", "auto", "saddlepoint", "exact"] = USUAL_METHOD,
    n_resamples: int = 999,
    rng: Seed = None,
    **options: Unpack[Options],
) -> ScanResult:
    """Run ``logrank`` with each feature as the group, sorting once.

    With ``covariates``, or for doses, one Cox model is fitted without the features, with Efron's
    ties, and each gets the score test for adding it.

    Parameters
    ----------
    time, event : array_like or str
        The columns, or their names with ``data``.
    features : array_like, frame, sparse matrix or list
        Of shape (records, features), or a list of columns or names. With ``nan_policy="omit"`` each
        uses the records that it is known for; or in a Cox model, the others are a group that is
        adjusted for.
    covariates : array_like, list, mapping or frame, optional
        To adjust for, as in ``cox``.
    coding : {"groups", "dose"}
        Whether each value of a feature is a group, or its log hazard is linear in the value.
    weight : str, FlemingHarrington, Modest or callable
        The weight w at each event time.
    alternative : {"two-sided", "greater", "less"}
        "greater" tests that the second group has the higher hazard.
    variance : {"auto", "robust", "xie-liu"}
        "auto" is robust if sampling weights vary, ``cluster`` is given, or an ``id`` has several
        events, and otherwise hypergeometric.
    adjust : {"holm", "hochberg", "bonferroni", "sidak", "bh", "none", "westfall-young"}
        The last is the step-down minimum p-value over shuffles of the outcome.
    method : {"asymptotic", "auto", "saddlepoint", "exact"}
        For features with two groups, the last two give the p-value of the linear permutation test.
        "auto" corrects only the features that are rare, or so far out that the chi-square tail is
        doubtful. It uses the likelihood ratio for more groups, or ones that are censored unequally.
        In a Cox model, leaving it out means "auto", which there is a saddlepoint.
    n_resamples : int
        The number of draws.
    rng : int or numpy.random.Generator, optional
        Makes the draws repeatable.
    **options
        The data and run options of ``fastsurv.Options``.

    Returns
    -------
    ScanResult
        Each feature's test, its ``adjusted_pvalue``, and whether it is ``rare``.

    References
    ----------
    Westfall and Young (1993), Resampling-Based Multiple Testing, Wiley.

    Examples
    --------
    >>> import fastsurv as fs
    >>> time, carrier = [1] + [2] * 99, [[1]] + [[0]] * 99
    >>> fs.scan(time, [1] * 100, carrier, method="auto").pvalue.round(6)
    array([0.01])
    """
    check_choice("adjust", adjust, (*ADJUSTMENTS, "westfall-young"))
    check_choice("method", method, ("asymptotic", "auto", "saddlepoint", "exact"))
    check_choice("coding", coding, ("groups", "dose"))
    check_alternative(alternative)
    check_whole("n_resamples", n_resamples, MAX_DRAWS)
    check_variance(variance)
    request, seed = Request.of(scan, time, event, None, options), root_seed(rng)
    if request.id is not None:
        raise InputError("scan cannot honour id; give that column as cluster")
    if covariates is not None or coding == "dose":
        refused = {"weight": weight_name(weight) != "logrank", 'method="exact"': method == "exact"}
        refused |= {"Westfall-Young": adjust == "westfall-young", "xie-liu": variance == "xie-liu"}
        if any(refused.values()):
            raise InputError(
                f"a scan with covariates or doses cannot honour "
                f"{max(refused, key=refused.__getitem__)}; leave it out"
            )
        model = Adjusted(request, features, covariates, coding == "dose", variance == ROBUST)
        return _adjusted_scan(
            model, alternative, adjust, None if method is USUAL_METHOD else method
        )
    if method != "asymptotic":
        if variance == ROBUST:
            raise InputError('a permutation p-value cannot honour variance="robust"; leave one out')
        request.refuse("a permutation p-value", "sample_weight", "cluster")
    if adjust == "westfall-young":
        request.refuse("Westfall-Young", "counts", "sample_weight", "cluster")
        if method != "asymptotic":
            raise InputError("Westfall-Young permutes the asymptotic p-values; leave method out")
    name, scanner = weight_name(weight), Scanner(request, features, weight, alternative, variance)
    pairing, (n, n_events) = Pairing(scanner, scanner.records.callers_row()), scanner.table.sizes()
    run = partial(run_blocks, workers=request.workers, progress=request.progress)
    tests = Tests.joined(run(partial(scanner.run, pairing), scanner.blocks(), "features"))
    warn_uninformative(tests.df, "features")
    reduce(Doubts.plus, scanner.doubts).warn(scanner.table, weight)
    rare = (tests.df > 0) & (tests.n_smallest * (n_events[0] / n[0]) < MIN_EVENTS)
    redo = (method != "asymptotic") & (tests.df > 0) & ~np.isnan(tests.z)
    if method == "auto":
        redo = rare | doubtful(scanner, tests, min(_LEVEL / rare.size, _GENOME_WIDE))
    methods = BetterPvalues(scanner, pairing, method, tests).correct(redo, request)
    if adjust == "westfall-young":
        adjusted = _westfall_young(scanner, tests.log10_pvalue, n_resamples, seed, request)
    else:
        adjusted = adjust_pvalues(tests.pvalue, adjust)
        threshold = _LEVEL if adjust in ("none", None) else _LEVEL / rare.size
        hits = (adjusted <= _LEVEL) & doubtful(scanner, tests, threshold)
        _warn_of_tails(
            scanner.features,
            scanner.table.is_weighted or scanner.table.has_cluster,
            rare & ~redo,
            hits & ~rare & ~redo,
        )
    return ScanResult(
        feature=scanner.features.names,
        **{name: own for name, own in tests._asdict().items() if name != "least_variance"},
        adjusted_pvalue=adjusted,
        rare=rare,
        method=methods,
        adjust=adjust or "none",
        weight=name,
        alternative=alternative,
        variance_type=scanner.variance_type,
        **scanner.table.left_out._asdict(),
    )


def _adjusted_scan(
    model: Adjusted, alternative: str, adjust: str | None, method: str | None
) -> ScanResult:
    request, table = model.study.request, model.study.table
    if model.is_robust and method not in (None, "asymptotic"):
        raise InputError("a saddlepoint cannot honour a robust variance; leave method out")
    method = method or ("asymptotic" if model.is_robust else "auto")
    run = partial(run_blocks, workers=request.workers, progress=request.progress)
    found = np.concatenate(list(run(model.run, model.blocks(), "features")))
    tests, rate = model.tests(found, alternative), model.n_events / model.null.n
    warn_uninformative(tests.df, "features")
    rare = (tests.df > 0) & (tests.n_smallest * rate < MIN_EVENTS)
    most = None if model.is_robust or model.is_dose else tests.least_variance
    shaky = rare | is_far_off(tests, rate, most, min(_LEVEL / rare.size, _GENOME_WIDE), alternative)
    redo = (method != "asymptotic") & (
        tests.pvalue < normal_tail(CENTRAL, alternative.replace("less", "greater"))[0]
    )
    redo &= shaky | (method == "saddlepoint")
    methods, chosen = np.array(["asymptotic"], object).repeat(rare.size), np.flatnonzero(redo)
    if chosen.size:
        tails, tasks = Tails(model, alternative), blocks(chosen.size, model.tails_per_block())
        each = run(lambda own: tails(chosen[own], found[chosen[own]]), tasks, "features")
        methods[chosen], log_p = map(np.concatenate, zip(*each, strict=True))
        tests.pvalue[chosen], tests.log10_pvalue[chosen] = np.exp(log_p), log_p / LN10
    adjusted = adjust_pvalues(tests.pvalue, adjust)
    if method == "asymptotic":
        _warn_of_tails(model.features, model.is_robust, rare, (adjusted <= _LEVEL) & shaky & ~rare)
    return ScanResult(
        feature=model.features.names,
        **{name: own for name, own in tests._asdict().items() if name != "least_variance"},
        adjusted_pvalue=adjusted,
        rare=rare,
        method=methods,
        adjust=adjust or "none",
        weight="logrank",
        alternative=alternative,
        variance_type=ROBUST if model.is_robust else "model",
        **table.left_out._asdict(),
        _study=Read.of(model.study),
    )


def _warn_of_tails(features: Features, is_robust: bool, rare: Array, hits: Array) -> None:
    remedy = 'method="auto" corrects them'
    if is_robust:
        remedy = "with weights or clusters, nothing here corrects them"
    if rare.any():
        warn(
            f"{rare.sum():,} features are flagged as rare, and their chi-square p-values can be "
            f"far too small; {remedy}"
        )
    if hits.any():
        first = features.names[hits].tolist()[0]
        warn(
            f"{hits.sum():,} adjusted hits, such as feature {first!r}, rest on a doubtful tail: "
            f"so far out, chi-square p-values of small groups can be many times too small; {remedy}"
        )


def _westfall_young(
    scanner: Scanner, observed: Array, n_resamples: int, seed: int, request: Request
) -> Array:
    """Per feature, the share of draws in which it or a weaker one does as well as it did."""
    order, matrix = np.argsort(observed, kind="stable"), scanner.features
    bar = observed[order] + TIE_TOLERANCE * np.maximum(1, -observed[order])

    def hits(block: slice) -> Array:
        found = (scanner.log_pvalues(rows)[order] for rows in scanner.shuffles(seed, block))
        return np.sum([np.minimum.accumulate(own[::-1])[::-1] <= bar for own in found], axis=0)

    per_draw = matrix.n_rows * order.size if matrix.sparse is None else 8 * matrix.sparse.nnz
    tasks = blocks(n_resamples, min(_VALUES_PER_BLOCK // max(per_draw, 1), 50))
    total = sum(
        run_blocks(hits, tasks, "draws", workers=request.workers, progress=request.progress)
    )
    adjusted = np.empty(order.size)
    adjusted[order] = np.maximum.accumulate((total + 1) / (n_resamples + 1))
    return adjusted
