"""Net survival beside the plain log-rank test, and beside its peers.

python -m benchmarks.population [sizes] [options] [grid] [peers]
"""

import subprocess
import sys
import tempfile
import warnings
from functools import partial
from pathlib import Path
from typing import Any
from unittest import mock

import numpy as np
import pandas as pd

import fastsurv as fs
from benchmarks.conftest import duration, ratio
from benchmarks.peers import Call
from benchmarks.regression import M, best
from fastsurv._passes import population

YEAR = 365.25
SEX, AGE, DATE = np.indices((2, 111, 41))
RATE = 3e-4 + 2e-5 * np.exp(0.097 * AGE - 0.015 * (DATE - 10) + 0.4 * SEX)  # made up
CELLS = {"sex": SEX.ravel(), "age": AGE.ravel(), "year": 1990 + DATE.ravel(), "rate": RATE.ravel()}
RATES = fs.RateTable(CELLS)


def patients(n: int, times: str = "days") -> dict[str, Any]:
    """Aged 30 to 85. Half can be followed for all of 15 years, and the mean is about 8."""
    rng = np.random.default_rng(0)
    age, censoring = rng.uniform(30, 85, n), rng.uniform(0, 30, n).clip(0, 15) * YEAR
    death = rng.exponential(YEAR / (0.03 + 2e-5 * np.exp(0.097 * age)))
    time = np.minimum(death, censoring)
    return {
        "time": np.ceil(time) if times == "days" else time,
        "event": death <= censoring,
        "group": rng.integers(0, 2, n),
        "age": age,
        "date": rng.uniform(2000, 2015, n),
        "sex": rng.integers(0, 2, n),
    }


def call(method: Any, data: Any, /, **options: Any) -> Call:
    named = {name: name for name in ("time", "event", "group", "age", "date")}
    return partial(method, data=data, **named | {"rates": RATES} | options)


def sizes() -> None:
    print("| work | 1M | 10M | growth | 10M, over `logrank` |\n|---|---|---|---|---|")
    for times in ("days", "distinct"):
        small, large = patients(M, times), patients(10 * M, times)
        plain = partial(fs.logrank, large["time"], large["event"], large["group"])
        for name, method, options in (
            ("Pohar Perme", fs.net_survival, {}),
            ("Ederer II", fs.net_survival, {"method": "ederer2"}),
            ("standardised", fs.net_survival, {"standard": "icss1"}),
            ("net_logrank", fs.net_logrank, {}),
            ("one_sample_logrank", fs.one_sample_logrank, {}),
        ):
            first, second = (best(call(method, own, **options), 1) for own in (small, large))
            shown = [duration(first), duration(second), ratio(second / first)]
            shown.append(f"{ratio(second / (base := best(plain, 0.5)))} of {duration(base)}")
            print(f"| {name}, {times} | {' | '.join(shown)} |", flush=True)


def options() -> None:
    own, rng = patients(n := 2 * M), np.random.default_rng(1)
    frame, words = pd.DataFrame(own), np.array(["female", "male"], object)
    start = np.datetime64("2000-01-01") + rng.integers(0, 5479, n)
    dated = frame.assign(date=start, end=start + own["time"].astype(int))
    worded = frame.assign(sex=words[own["sex"]], group=words[own["group"]])
    net, plain = partial(call, fs.net_survival), 0.0
    print("| 2M records in days | time | over the plain call |\n|---|---|---|")
    with tempfile.TemporaryDirectory() as folder:
        dated.to_parquet(parquet := Path(folder, "a.parquet"))
        dated.drop(columns="end").to_csv(csv := Path(folder, "a.csv"), index=False)
        for name, run in {
            "plain": net(own),
            "a frame, with text": net(worded, match={"sex": {"female": 0, "male": 1}}),
            "two dates": net(dated, time=("date", "end"), date=None),
            "period, dates": net(dated, period=(2012, 2017)),
            "period, decimal years": net(own, period=(2012, 2017)),
            "entry": net(own, entry=own["time"] // 3),
            "sample_weight": net(own, sample_weight=rng.uniform(0.5, 5, n)),
            "where": net(own, where="age < 80"),
            "100 groups": net(own, group=rng.integers(0, 100, n)),
            "100 groups, standardised": net(own, group=rng.integers(0, 100, n), standard="icss1"),
            "net_logrank, 100 strata": call(fs.net_logrank, own, strata=rng.integers(0, 100, n)),
            "Parquet": net(parquet),
            "CSV": net(csv),
        }.items():
            seconds = best(run, 1)
            plain = plain or seconds
            print(f"| {name} | {duration(seconds)} | {ratio(seconds / plain)} |", flush=True)


def grid() -> None:
    """The daily grid, against one that has every time of the data."""
    for n in (200_000, 2 * M):
        own = patients(n, "distinct")
        calls = call(fs.net_survival, own), call(fs.net_logrank, own)
        curve, test = (run() for run in calls)
        with mock.patch.multiple(population, EXACT_TIMES=n, EXACT_SUMS=2 * n):
            exact, exact_test = (run() for run in calls)
        error = np.abs(curve.survival / exact.survival - 1).max()
        print(
            f"{n:,} distinct: curves differ by {error:.1g}, z by {abs(test.z - exact_test.z):.1g}"
        )


_RELSURV = """suppressMessages(library(relsurv))
    d <- read.csv('data.csv'); cells <- read.csv('rates.csv')
    rates <- transrate(
        matrix(exp(-cells$rate[cells$sex == 0] * 365.241 / 365.25), 111, byrow=TRUE),
        matrix(exp(-cells$rate[cells$sex == 1] * 365.241 / 365.25), 111, byrow=TRUE),
        yearlim=c(1990, 2030))
    d <- transform(d, age=age * 365.241, sex=sex + 1, year=as.Date('1970-01-01') + day)
    took <- system.time(fit <- %s(Surv(time, event) ~ group, d, rates))
    cat(format(%s, digits=17), took[['elapsed']])"""


def peers() -> None:
    from survival._survival import net_survival

    print("| work | fastsurv | relsurv | ratio | answers |\n|---|---|---|---|---|")
    for n in (5000, 50_000):
        own = patients(n)
        own |= {"day": np.floor((own["date"] - 1970) * YEAR), "event": 1 * own["event"]}
        own["date"] = own["day"].astype("M8[D]")
        for method, read, theirs in (
            (fs.net_survival, lambda fit: fit.at(1826).survival[0], "rs.surv"),
            (fs.net_logrank, lambda fit: fit.statistic, "rs.diff"),
        ):
            value = "fit$test.stat" if theirs == "rs.diff" else "summary(fit, 1826)$surv[1]"
            with tempfile.TemporaryDirectory() as folder:
                pd.DataFrame(own).to_csv(Path(folder, "data.csv"))
                pd.DataFrame(CELLS).to_csv(Path(folder, "rates.csv"))
                command = ["Rscript", "-e", _RELSURV % (theirs, value)]
                done = subprocess.run(command, cwd=folder, stdout=subprocess.PIPE, check=True)
            answer, seconds = map(float, done.stdout.split()[-2:])
            ours = best(run := call(method, own))
            shown = duration(ours), duration(seconds), ratio(seconds / ours)
            print(f"| {theirs}, {n:,} | {' | '.join(shown)} | {read(run()):.5f}, {answer:.5f} |")
    # It takes one expected survival for each record, so one rate for all is its easiest case.
    time, event = own["time"], own["event"]
    found = net_survival(time.tolist(), event.tolist(), np.exp(-0.02 * time / YEAR).tolist())
    answer = found.net_survival[np.searchsorted(found.time_points, 1826, "right") - 1]
    flat = fs.RateTable({"age": [0], "rate": [0.02]})
    ours = fs.net_survival(time, event, rates=flat, age=own["age"]).at(1826).survival[0]
    print(f"At five years and one rate for all, PyPI's survival gives {answer:.4f} for {ours:.4f}")


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    parts = {"sizes": sizes, "options": options, "grid": grid, "peers": peers}
    for part in sys.argv[1:] or parts:
        parts[part]()
