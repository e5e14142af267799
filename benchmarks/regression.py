"""Regression beside its peers, and with options beside the plain fit (Linux only).

python -m benchmarks.regression [peers] [scan] [options] [memory]
"""

import sys
import tempfile
import timeit
import warnings
from collections.abc import Callable
from functools import partial
from multiprocessing import TimeoutError as Overdue
from multiprocessing import get_context
from pathlib import Path
from typing import Any

import numpy as np

import fastsurv as fs
from benchmarks import cox_peers as peers
from benchmarks.conftest import duration, ratio
from benchmarks.data import Cohort, causes_of, cohort
from benchmarks.measure import TIME_LIMIT, once
from benchmarks.peers import Call, Measured
from benchmarks.resources import apart, status

M = 1_000_000
RUST = {"survival, bare": peers.survival_bare, "survival": peers.survival}
PYTHON = {
    "statsmodels": peers.statsmodels,
    "lifelines": peers.lifelines,
    "scikit-survival": peers.scikit_survival,
}


def best(call: Call, seconds: float = 2) -> float:
    call()
    rounds = int(np.clip(seconds / once(call).seconds, 2, 3000))
    return min(timeit.repeat(call, number=1, repeat=rounds))


def _of_peer(peer: Callable[[Cohort], Call], *size: Any) -> Measured:
    return once(peer(cohort(*size)))


def in_time(peer: Callable[[Cohort], Call], limit: float, *size: Any) -> Measured | None:
    with get_context("spawn").Pool(1) as pool:
        try:
            return pool.apply_async(_of_peer, (peer, *size)).get(limit)
        except Overdue:
            return None


def against_peers() -> None:
    print("| work | fastsurv | peers |\n|---|---|---|")
    for size, rivals in (
        ((10 * M, 10, "days"), RUST),
        ((10 * M, 10, "distinct"), RUST),
        ((M, 10, "days"), {"R": peers.r_coxph} | RUST | PYTHON),
        ((M, 10, "distinct"), {"R": peers.r_coxph} | RUST),
        ((500, 5, "days"), RUST | PYTHON),
        ((500, 5, "distinct"), RUST | PYTHON),
    ):
        s, shown = cohort(*size), []
        fit = partial(fs.cox, s.time, s.event, s.x)
        ours, answer = best(fit), fit().coef[0]
        for name, peer in rivals.items():
            if size[0] < M:  # they take turns, since the host's speed changes within seconds
                turns = [
                    (best(fit, 0.05), best(call := peer(s), 0.05))
                    for _ in range(12 if name in RUST else 1)
                ]
                ours, found = (
                    min(ours, *(own for own, _ in turns)),
                    Measured(call(), min(own for _, own in turns)),
                )
            elif not (found := in_time(peer, TIME_LIMIT * (5 if name in RUST else 1), *size)):
                shown.append(f"{name}, over {TIME_LIMIT} s")
                continue
            differs = " DIFFERS" * bool(abs(found.answer / answer - 1) > 1e-4)
            shown.append(
                f"{name} {duration(found.seconds)}, {ratio(found.seconds / ours)}{differs}"
            )
        print(f"| {size} | {duration(ours)} | {'; '.join(shown)} |", flush=True)


def scans() -> None:
    s, rng = cohort(1000, 5, "distinct"), np.random.default_rng(1)
    genotypes = rng.binomial(2, 0.3, (1000, 20_000)).astype(np.int8)
    loop = once(peers.survival_loop(s, genotypes)).seconds
    print(f"| scan, beside a loop of {duration(loop)} | fastsurv | ratio |\n|---|---|---|")
    for name, features, coding in (
        ("flags", rng.random(genotypes.shape) < 0.3, "groups"),
        ("rare flags", rng.random(genotypes.shape) < 0.005, "groups"),
        ("genotypes as doses", genotypes, "dose"),
        ("genotypes as groups", genotypes, "groups"),
    ):
        ours = best(partial(fs.scan, s.time, s.event, features, covariates=s.x, coding=coding))
        print(f"| {name} | {duration(ours)} | {ratio(loop / ours)} |", flush=True)


def with_options(n: int, times: str, folder: str) -> dict[str, Call]:
    import pandas as pd

    s, rng = cohort(n, 10, times), np.random.default_rng(1)
    fit, cause = partial(fs.cox, s.time, s.event, s.x), causes_of(s.event)
    calls = {"plain": fit, "fine_gray": partial(fs.fine_gray, s.time, cause, s.x, cause=1)}
    if n > M:
        return calls
    frame, done = pd.DataFrame(s.x).rename(columns=str), fit()
    names, words = list(frame), np.array([f"site {i}" for i in range(100)])
    frame = frame.assign(time=s.time, event=s.event, site=words[rng.integers(0, 100, n)])
    frame = frame.assign(stage=words[rng.integers(0, 4, n)], sex=words[rng.integers(0, 2, n)])
    frame.to_parquet(path := Path(folder, "cohort.parquet"))
    named = partial(fs.cox, "time", "event", data=frame)
    return calls | {
        "a frame": partial(named, names),
        "two of them text": partial(named, [*names[2:], "stage", "sex"]),
        "one with 100 labels": partial(named, [*names[1:], "site"]),
        "Parquet": partial(named, names, data=path),
        "where": partial(fit, where=rng.random(n) < 0.9),
        "100 strata": partial(fit, strata=rng.integers(0, 100, n)),
        "matched pairs": partial(fit, strata=rng.permutation(n) // 2),
        "entry": partial(fit, entry=np.floor(s.time * rng.uniform(0, 0.5, n))),
        "sample_weight": partial(fit, sample_weight=rng.uniform(0.5, 5, n)),
        "clusters of ten": partial(fit, cluster=rng.permutation(n) // 10),
        "ph_test": done.ph_test,
        "concordance": done.concordance,
        "score residuals": partial(done.residuals, "score"),
        "survival": partial(done.survival, np.ones(10)),
        "standardized, at five times": partial(
            done.standardized, "x0", [0, 1], times=[1, 9, 99, 365, 999]
        ),
    }


def options() -> None:
    print("| work | time | over the plain fit |\n|---|---|---|")
    with tempfile.TemporaryDirectory() as folder:
        for n, times in ((n, times) for n in (M, 10 * M) for times in ("days", "distinct")):
            plain = 0.0
            for name, call in with_options(n, times, folder).items():
                seconds = best(call, 0.5)
                plain = plain or seconds
                print(
                    f"| {n:,}, {times}, {name} | {duration(seconds)} | {ratio(seconds / plain)} |",
                    flush=True,
                )


def _extra_memory(times: str) -> int:
    s = cohort(10 * M, 10, times)
    fs.cox(s.time[:300_000], s.event[:300_000], s.x[:300_000])
    Path("/proc/self/clear_refs").write_text("5")  # forget the peak so far
    before = status("VmRSS")
    fs.cox(s.time, s.event, s.x)
    return status("VmHWM") - before


def _write(path: str) -> None:
    import pyarrow as pa
    from pyarrow import parquet

    s = cohort(10 * M, 10, "days")
    columns = {str(j): own for j, own in enumerate(s.x.T)}
    parquet.write_table(pa.table(columns | {"time": s.time, "event": s.event}), path)


def _from_file(path: str) -> tuple[float, int]:
    call = partial(fs.cox, "time", "event", list("0123456789"), data=path)
    return timeit.timeit(call, number=1), status("VmHWM")


def memory() -> None:
    for times in ("days", "distinct"):
        print(f"10M, {times}: {apart(_extra_memory, times) / M:.0f} MB beside 800 MB of covariates")
    with tempfile.TemporaryDirectory() as folder:
        apart(_write, path := str(Path(folder, "cohort.parquet")))
        seconds, peak = apart(_from_file, path)
    print(f"10M, days, from Parquet: {duration(seconds)}, with a peak of {peak / M:.0f} MB")


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    parts = {"peers": against_peers, "scan": scans, "options": options, "memory": memory}
    for part in sys.argv[1:] or parts:
        parts[part]()
