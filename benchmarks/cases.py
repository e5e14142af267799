"""The table of work: for each row, its data, our call, what it is set against, and the target."""

from collections.abc import Callable, Mapping
from dataclasses import replace
from functools import partial
from typing import Any, NamedTuple

import numpy as np

import fastsurv as fs
from benchmarks import peers
from benchmarks.data import Study, competing, matched_pairs, registry, unbalanced
from benchmarks.peers import DRAWS, Call

M = 1_000_000
Contender = Callable[[Any], Call]
ARMS = fs.Exponential(median=12), fs.Exponential(median=16)
TRIAL = fs.Trial(n=(250, 250), survival=ARMS, accrual=12, stop_events=350)


class Case(NamedTuple):
    data: Callable[[], Any]
    ours: Contender
    rivals: Mapping[str, Contender]  # the ratio is to the fastest of these
    target: float | None  # the least ratio of its time to ours
    others: Mapping[str, Contender] = {}  # shown beside them
    tolerance: float = 1e-6  # relative, for answers to count as the same


def logrank(s: Study) -> Call:
    options: dict[str, Any] = {
        k: v for k in ("strata", "entry") if (v := getattr(s, k)) is not None
    }
    options |= {"weight": fs.FlemingHarrington(s.rho, 0)} if s.rho else {}
    return lambda: fs.logrank(s.time, s.event, s.group, **options).statistic


def curves(s: Study) -> Call:
    return lambda: fs.kaplan_meier(s.time, s.event, s.group).survival[-1]


def incidence(s: Study) -> Call:
    return lambda: fs.cumulative_incidence(s.time, s.event, s.group).incidence[-1]


def gray(s: Study) -> Call:
    return lambda: fs.gray_test(s.time, s.event, s.group, cause=1).statistic


def permute(s: Study, draws: int = DRAWS) -> Call:
    own: dict[str, Any] = {"strata": s.strata, "n_resamples": draws, "rng": 0}
    return lambda: fs.permutation_test(s.time, s.event, s.group, **own).pvalue


def bootstrap(s: Study) -> Call:
    return lambda: fs.bootstrap(s.time, s.event, n_resamples=2000, rng=0).std_error[0]


def power(trials: int) -> Call:
    return lambda: fs.power(TRIAL, n_simulations=trials, rng=0).power[0]


def batch(s: Study) -> Call:
    return lambda: fs.logrank_batch(s.time, s.event, s.group).statistic.sum()


def scan(s: Study) -> Call:
    features = s.group.T
    return lambda: fs.scan(s.time, s.event, features).statistic.sum()


def read_columns(s: Study) -> Call:
    """The floor for whole days: one thread reads each column once."""

    def call() -> None:
        for column in (s.time.view(np.int64), s.event.view(np.uint8), s.group):
            column.max()

    return call


def sort_times(s: Study) -> Call:
    def call() -> None:
        np.sort(s.time)

    return call


def in_frame(library: str, s: Study) -> Call:
    import pandas as pd
    import polars as pl
    import pyarrow as pa

    arm = pd.Categorical.from_codes(s.group, ["control", "treated"])
    frame = pd.DataFrame({"time": s.time, "event": s.event, "arm": arm})
    data = {"pandas": pd.DataFrame, "Polars": pl.from_pandas, "Arrow": pa.table}[library](frame)
    return lambda: fs.logrank("time", "event", "arm", data=data).statistic


def with_times(dtype: str, s: Study) -> Call:
    return logrank(replace(s, time=s.time.astype(dtype)))


def in_days(s: Study) -> Call:
    return logrank(replace(s, time=np.rint(s.time * 365.25)))


def data_sets() -> Study:
    study = registry(10 * M)
    return Study(
        *(column.reshape(20_000, 500) for column in (study.time, study.event, study.group))
    )


def dense_features() -> Study:
    """``group`` is the transpose of a C-ordered bool matrix of shape (records, features)."""
    return replace(registry(1000), group=(np.random.default_rng(1).random((1000, 20_000)) < 0.3).T)


def sparse_features(density: float) -> Study:
    from scipy import sparse

    matrix = sparse.random(100_000, 20_000, density, "csc", bool, np.random.default_rng(1), np.ones)
    return replace(registry(100_000), group=matrix.T)


TWO = {"statsmodels": peers.statsmodels, "survival": peers.survival}
THREE = TWO | {"lifelines": peers.lifelines}
ALL = THREE | {"SciPy": peers.scipy, "scikit-survival": peers.scikit_survival}
CURVES = {
    "statsmodels": peers.statsmodels_curves,
    "survival": peers.survival_curves,
    "lifelines": peers.lifelines_curves,
    "scikit-survival": peers.scikit_survival_curves,
}
INCIDENCE = {
    "R": peers.r_cuminc,
    "lifelines, no limits": peers.lifelines_incidence,
    "scikit-survival": peers.scikit_survival_limits,
    "scikit-survival, no limits": peers.scikit_survival_estimate,
}
STATSMODELS = {"statsmodels": peers.statsmodels_incidence}
R, COIN = {"R": peers.r_survdiff}, {"R coin": peers.r_coin}
READ, SORT = {"reading the columns": read_columns}, {"np.sort(time)": sort_times}
LOOP = {"survival loop": peers.survival_loop}
BOOTSTRAPS = {
    "statsmodels loop": peers.statsmodels_bootstrap,
    "survival loop": peers.survival_bootstrap,
}
DAYS, DISTINCT = partial(registry, 10 * M, "days"), partial(registry, 10 * M, "distinct")
FIVE = partial(registry, 5 * M, groups=5, strata=100)

CASES = {
    "10M, whole days": Case(DAYS, logrank, ALL, 100, R | READ),
    "10M, days / 365.25": Case(partial(registry, 10 * M, "years"), logrank, ALL, 60, R),
    "10M, distinct": Case(DISTINCT, logrank, ALL, 20, R),
    "10M, distinct, beside a sort": Case(DISTINCT, logrank, SORT, 1 / 0.75),
    "10M, days / 365.25, beside days": Case(
        partial(registry, 10 * M, "years"), logrank, {"whole days": in_days}, 1 / 1.5
    ),
    "5M, 5 groups, 100 strata, days": Case(partial(FIVE, "days"), logrank, TWO, 25),
    "5M, 5 groups, 100 strata, distinct": Case(partial(FIVE, "distinct"), logrank, TWO, 10),
    "10M, delayed entry, days": Case(partial(DAYS, entry=True), logrank, TWO, 50),
    "10M, delayed entry, distinct": Case(partial(DISTINCT, entry=True), logrank, TWO, 10),
    "10M, Fleming-Harrington, days": Case(partial(DAYS, rho=1), logrank, THREE, 50),
    "10M, Fleming-Harrington, distinct": Case(partial(DISTINCT, rho=1), logrank, THREE, 10),
    **{
        f"10M, {name}, {times}": Case(
            data, ours, {"plain arrays": logrank}, 1 / 1.5, tolerance=1e-3
        )
        for times, data in (("days", DAYS), ("distinct", DISTINCT))
        for name, ours in (
            *((library, partial(in_frame, library)) for library in ("pandas", "Polars", "Arrow")),
            *((dtype, partial(with_times, dtype)) for dtype in ("int32", "float32")),
        )
        if (name, times) != ("int32", "distinct")
    },
    "1M, 200 groups": Case(
        partial(registry, M, groups=200),
        logrank,
        THREE | {"scikit-survival": peers.scikit_survival} | R,
        1,
    ),
    "1M matched pairs": Case(partial(matched_pairs, M), logrank, TWO | R, 1),
    "200 records": Case(partial(registry, 200), logrank, {"survival": peers.survival}, 1),
    "Kaplan-Meier, 10M, days": Case(DAYS, curves, CURVES, 50),
    "Kaplan-Meier, 10M, distinct": Case(DISTINCT, curves, CURVES, 10),
    **{
        f"{name}, {times}": Case(partial(competing, n, times), ours, rivals, target, others)
        for name, n, ours, rivals, others in (
            ("incidence, 10M", 10 * M, incidence, INCIDENCE, STATSMODELS),
            ("incidence, 1M", M, incidence, INCIDENCE, STATSMODELS),
            ("Gray, 10M", 10 * M, gray, {"R": peers.r_gray}, {}),
        )
        for times, target in (("days", 100), ("distinct", 15))
    },
    # coin's statistic is the linear one, so its p-value is near ours and not the same.
    "permutation, 1,000 x 100,000 draws": Case(
        partial(registry, 1000), permute, COIN, 50, tolerance=0.2
    ),
    "permutation, groups 1:9": Case(partial(unbalanced, 1000), permute, COIN, 15, tolerance=0.2),
    "permutation, three groups": Case(
        partial(registry, 1000, groups=3), permute, COIN, 8, tolerance=0.2
    ),
    "permutation, ten strata": Case(
        partial(registry, 1000, strata=10), permute, COIN, 15, tolerance=0.2
    ),
    "permutation, 10M days x 6,000 draws": Case(
        DAYS,
        partial(permute, draws=6000),
        {f"one test in {name}": peer for name, peer in TWO.items()},
        1,
        tolerance=np.inf,
    ),
    "bootstrap median, 10,000 x 2,000": Case(
        partial(registry, 10_000), bootstrap, BOOTSTRAPS, 20, tolerance=0.1
    ),
    "power, 20,000 trials": Case(
        lambda: 20_000,
        power,
        {"survival loop": peers.survival_power},
        3,
        {"lifelines loop": peers.lifelines_power},
        0.02,
    ),
    "batch, 20,000 x 500": Case(data_sets, batch, LOOP, 4),
    "scan, 1,000 x 20,000": Case(dense_features, scan, LOOP, 30),
    "scan, 100,000 x 20,000 at 0.5%": Case(partial(sparse_features, 0.005), scan, {}, None),
    "scan, 100,000 x 20,000 at 0.05%": Case(partial(sparse_features, 0.0005), scan, {}, None),
}
