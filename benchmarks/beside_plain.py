"""Real data beside the benchmark's: each row's time over that of a plain ``logrank``.

python -m benchmarks.beside_plain [part of a row's name ...]
"""

import sys
import timeit
import warnings
from collections.abc import Callable
from functools import cached_property, partial
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa

import fastsurv as fs
from benchmarks.data import causes_of, registry

ARMS = np.array(["control", "treated"])
LONG_ARMS = np.array(["Placebo", "Pembrolizumab + chemotherapy"])
SECONDS = 2  # spent on each row


class Registry:
    """The benchmark's columns, and the further ones that the rows draw on."""

    def __init__(self, n: int, times: str) -> None:
        study = registry(n, times, entry=True)
        self.time, self.event, self.group = study.time, study.event, study.group
        self.entry, self.n, self.rng = study.entry, n, np.random.default_rng(1)

    @cached_property
    def weights(self) -> Any:
        return self.rng.uniform(0.5, 5, self.n)

    @cached_property
    def clusters(self) -> Any:
        return self.labels(self.n // 10)

    @cached_property
    def cause(self) -> Any:
        return causes_of(self.event)

    def subjects(self, shuffled: bool) -> dict[str, Any]:
        """Ten rows for each, which continue one another."""
        length = np.ceil(self.time / 10) if (self.time % 1 == 0).all() else self.time / 10
        time = length.reshape(-1, 10).cumsum(axis=1)
        rows = {"time": time, "entry": np.insert(time[:, :-1], 0, 0, axis=1)}
        rows |= {"id": np.indices(time.shape)[0], "event": self.event.reshape(-1, 10)}
        rows["group"] = rows["id"] % 2
        order = self.rng.permutation(self.n) if shuffled else slice(None)
        return {name: own.ravel()[order] for name, own in rows.items()}

    def labels(self, k: int) -> Any:
        return self.rng.integers(0, k, self.n)

    def with_gaps(self, column: Any) -> Any:
        return np.where(self.rng.random(self.n) < 0.01, np.nan, column)

    def frame(self, labels: Any) -> Any:
        return pd.DataFrame({"time": self.time, "event": self.event, "group": labels[self.group]})

    def extract(
        self, library: Any = pd, /, time: Any = "time", group: Any = "group", **options: Any
    ) -> Callable[[], Any]:
        """A call on a frame with the further columns of a registry."""
        return partial(fs.logrank, time, "event", group, data=self.frames[library], **options)

    @cached_property
    def frames(self) -> dict[Any, Any]:
        start = np.datetime64("2005-01-01", "us") + self.labels(3650).astype("m8[D]")
        columns = {"time": self.time, "event": self.event, "group": self.group}
        columns |= {"from": start, "to": start + (self.time * 86_400e6).astype("m8[us]")}
        columns |= {"age": 20 + self.labels(75), "marker": self.rng.normal(size=self.n)}
        columns |= {"died": np.where(self.event, self.time, np.nan)}
        frame = pd.DataFrame(
            columns | {"code": pandas_text(np.array(["OS", "PFS"])[self.labels(2)])}
        )
        frame["category"] = frame["code"].astype("category")
        polars = pl.from_pandas(frame)
        is_whole = (self.time % 1 == 0).all()
        return {
            pd: frame,
            pl: polars.cast({"from": pl.Date, "to": pl.Date}) if is_whole else polars,
        }

    def call(self, method: Any = fs.logrank, /, **given: Any) -> Callable[[], Any]:
        columns = {"time": self.time, "event": self.event}
        if not given.keys() & {"covariates", "marker"}:
            columns["group"] = self.group
        return partial(method, **(columns | given))


class Row(NamedTuple):
    call: Callable[[Registry], Callable[[], Any]]
    days: float | None  # the targets
    distinct: float | None


def strings(make: Callable[[Any], Any], arms: Any = ARMS) -> Callable[[Registry], Any]:
    return lambda r: r.call(group=make(arms[r.group]))


def pandas_text(labels: Any) -> Any:
    return pd.Series(pa.array(labels), dtype=pd.StringDtype("pyarrow"))


LARGE = {
    "int64 events": Row(lambda r: r.call(event=r.event.astype(np.int64)), 2, 1.3),
    "float64 events": Row(lambda r: r.call(event=r.event.astype(float)), 2, 1.3),
    "counts": Row(lambda r: r.call(counts=1 + r.labels(5)), 2.5, 2.5),
    "sample_weight": Row(lambda r: r.call(sample_weight=r.weights), 2.5, 2.5),
    "entry with sample_weight": Row(lambda r: r.call(entry=r.entry, sample_weight=r.weights), 8, 6),
    "omit, 1% of times missing": Row(
        lambda r: r.call(time=r.with_gaps(r.time), nan_policy="omit"), 2.5, 1.3
    ),
    "omit, 1% of groups missing": Row(
        lambda r: r.call(group=r.with_gaps(r.group), nan_policy="omit"), 2.5, 1.3
    ),
    "strings, pandas": Row(strings(pandas_text), 5, 1.5),
    "strings, Polars": Row(strings(pl.Series), 5, 1.5),
    "strings, Arrow": Row(strings(pa.array), 5, 1.5),
    "strings, NumPy": Row(strings(np.asarray), 5, 1.5),
    "long strings, pandas": Row(strings(pandas_text, LONG_ARMS), None, None),
    "long strings, Polars": Row(strings(pl.Series, LONG_ARMS), None, None),
    "Python objects": Row(strings(np.asarray, ARMS.astype(object)), 15, 2.5),
    "Python objects, one for each row": Row(strings(lambda a: a.astype(object)), 15, 2.5),
    "two columns of strata": Row(lambda r: r.call(strata=[r.labels(3), r.labels(4)]), 3, 1.3),
    "hazard_ratio, 2 groups": Row(lambda r: r.call(fs.hazard_ratio), 3, 6),
    "hazard_ratio, 10 groups": Row(lambda r: r.call(fs.hazard_ratio, group=r.labels(10)), 3, 6),
    "kaplan_meier with sample_weight": Row(
        lambda r: r.call(fs.kaplan_meier, sample_weight=r.weights), 3, 6
    ),
    "kaplan_meier with entry and sample_weight": Row(
        lambda r: r.call(fs.kaplan_meier, entry=r.entry, sample_weight=r.weights), None, None
    ),
    "maxcombo": Row(lambda r: r.call(fs.maxcombo), 2, 4),
    "pairwise_logrank, 4 groups": Row(
        lambda r: r.call(fs.pairwise_logrank, group=r.labels(4)), 2, 4
    ),
    "linear_rank_test": Row(lambda r: r.call(fs.linear_rank_test), 2, 4),
    "covariate_test, 5 covariates": Row(
        lambda r: r.call(fs.covariate_test, covariates=r.rng.normal(size=(r.n, 5))), 40, 10
    ),
    "best_cutpoint, asymptotic": Row(
        lambda r: r.call(fs.best_cutpoint, marker=r.rng.normal(size=r.n), method="asymptotic"),
        100,
        10,
    ),
}
CLUSTERED = {
    "logrank": {},
    "logrank with weights": {"sample_weight": "weights"},
    "logrank with weights and entry": {"sample_weight": "weights", "entry": "entry"},
    "maxcombo": {},
    "renyi_test": {},
    "kaplan_meier": {},
    "rmst": {},
    "hazard_ratio": {},
}


def clustered(name: str, r: Registry) -> Callable[[], Any]:
    columns = {option: getattr(r, column) for option, column in CLUSTERED[name].items()}
    return r.call(getattr(fs, name.split()[0]), cluster=r.clusters, **columns)


LARGE |= {f"1M clusters: {name}": Row(partial(clustered, name), 10, None) for name in CLUSTERED}
LARGE |= {
    "1M clusters: ten-digit labels": Row(
        lambda r: r.call(cluster=10**9 + 997 * r.clusters), 10, None
    ),
    "1M clusters: text labels": Row(
        lambda r: r.call(cluster=pandas_text(r.clusters.astype(str))), 10, None
    ),
    "1M clusters: start_time": Row(lambda r: r.call(cluster=r.clusters, start_time=100), 10, None),
    "start_time alone": Row(lambda r: r.call(start_time=100), 10, None),
    "id, one row each": Row(lambda r: r.call(id=r.rng.permutation(r.n)), 10, None),
    "id, ten rows each, in order": Row(lambda r: r.call(**r.subjects(False)), 10, None),
    "id, ten rows each, shuffled": Row(lambda r: r.call(**r.subjects(True)), 10, None),
}
PAIR = ("from", "to")
EXTRACTS = {
    "where, a number": (pd, {"where": "age >= 65"}, 4),
    "where, a category": (pd, {"where": {"category": "OS"}}, 4),
    "where, text": (pd, {"where": {"code": "OS"}}, 4),
    "where, text in Polars": (pl, {"where": {"code": "OS"}}, 4),
    "where, a number and text": (pd, {"where": "age >= 65 and code == 'OS'"}, 4),
    "where, a date": (pd, {"where": "to >= '2010-01-01'"}, 4),
    "Cut, edges": (pd, {"group": fs.Cut("age", [50, 65])}, 4),
    "Cut, quartiles of whole numbers": (pd, {"group": fs.Cut("age", quantiles=4)}, 4),
    "Cut, quartiles of distinct numbers": (pd, {"group": fs.Cut("marker", quantiles=4)}, 4),
    "date pair": (pd, {"time": PAIR}, 4),
    "date pair in Polars": (pl, {"time": PAIR}, 4),
    "date pair, cutoff": (pd, {"time": PAIR, "cutoff": "2014-06-30"}, 4),
    "date pair, years": (pd, {"time": PAIR, "time_unit": "years"}, 4),
    "FirstOf": (pd, {"time": fs.FirstOf("died", "time")}, None),
    "two columns of groups": (pd, {"group": ["group", "category"]}, None),
    "censored_value": (pd, {"censored_value": 0}, None),
}
LARGE |= {
    f"extract: {name}": Row(
        partial(lambda library, own, r: r.extract(library, **own), library, own), most, most
    )
    for name, (library, own, most) in EXTRACTS.items()
}
CAUSES = np.array(["alive", "cancer", "other"])
COMPETING: dict[str, Callable[[Registry], dict[str, Any]]] = {
    "float64 codes": lambda r: {"event": r.cause.astype(float)},
    "words": lambda r: {"event": pandas_text(CAUSES[r.cause]), "censored_value": "alive"},
    "20 causes": lambda r: {"event": r.event * (1 + r.labels(20))},
    "10 groups": lambda r: {"group": r.labels(10)},
    "12 strata": lambda r: {"strata": r.labels(12)},
}
WEIGHTED: dict[str, Callable[[Registry], dict[str, Any]]] = {
    "Aalen's variance": lambda r: {"variance": "aalen"},
    "sample_weight": lambda r: {"sample_weight": r.weights},
    "entry": lambda r: {"entry": r.entry},
    "1M clusters": lambda r: {"cluster": r.clusters},
}


def competing(method: Any, own: Callable[[Registry], dict[str, Any]], r: Registry) -> Any:
    chosen = {} if method is fs.cumulative_incidence else {"cause": 1}
    given = {"event": r.cause} | chosen | own(r)
    return r.call(
        method, **given | ({"cause": "cancer"} if "censored_value" in given and chosen else {})
    )


for method, variants in (
    (fs.cumulative_incidence, COMPETING | WEIGHTED),
    (fs.gray_test, COMPETING),
):
    LARGE[f"causes: {method.__name__}"] = Row(partial(competing, method, lambda r: {}), 3, 6)
    for name, own in variants.items():
        LARGE[f"causes: {method.__name__}, {name}"] = Row(
            partial(competing, method, own), None, None
        )
LARGE["causes: logrank with cause"] = Row(partial(competing, fs.logrank, lambda r: {}), None, None)
SMALL = {
    "200 records, int64 events": Row(lambda r: r.call(event=r.event.astype(np.int64)), 1.5, 1.5),
    "200 records, a frame with strings": Row(
        lambda r: partial(fs.logrank, "time", "event", "group", data=r.frame(ARMS)), 6, 6
    ),
    "200 records, a frame of numbers": Row(
        lambda r: partial(fs.logrank, "time", "event", "group", data=r.frame(np.arange(2))), 6, 6
    ),
    "200 records, kaplan_meier": Row(lambda r: r.call(fs.kaplan_meier), 6, 6),
}


def best_times(*calls: Callable[[], Any]) -> list[float]:
    """The calls take turns, so that a change in the machine's load falls on all alike."""
    first = [min(timeit.repeat(call, number=1, repeat=2)) for call in calls]
    number, rounds = max(int(0.002 / first[0]), 1), int(np.clip(SECONDS / sum(first), 2, 40))
    times = [[timeit.timeit(call, number=number) / number for call in calls] for _ in range(rounds)]
    return np.min(times, axis=0).tolist()


def cell(row: Row, data: Registry, target: float | None) -> str:
    ours, plain = best_times(row.call(data), data.call())
    taken = f"{1e3 * ours:,.0f} ms" if ours > 1e-3 else f"{1e6 * ours:.0f} µs"
    verdict = "" if target is None else f"{target}" + " MISSED" * (ours / plain > target)
    return f"{taken} | {ours / plain:.2f} | {verdict}"


def main(wanted: list[str]) -> None:
    warnings.simplefilter("ignore", fs.FastsurvWarning)
    print("| work | days | ratio | target | distinct | ratio | target |\n" + "|---" * 7 + "|")
    for n, rows in ((10_000_000, LARGE), (200, SMALL)):
        days, distinct = Registry(n, "days"), Registry(n, "distinct")
        for name, row in rows.items():
            if not wanted or any(part in name for part in wanted):
                cells = cell(row, days, row.days), cell(row, distinct, row.distinct)
                print(f"| {name} | {' | '.join(cells)} |", flush=True)


if __name__ == "__main__":
    main(sys.argv[1:])
