"""Memory, scaling and files. Each measurement has a process of its own (Linux only).

python -m benchmarks.resources
"""

import os
import re
import tempfile
import timeit
from collections.abc import Callable
from concurrent.futures import ProcessPoolExecutor
from functools import partial
from multiprocessing import get_context
from pathlib import Path
from typing import Any

import numpy as np

import fastsurv as fs
from benchmarks.data import competing, matched_pairs, registry

M = 1_000_000


def status(field: str) -> int:
    return 1024 * int(re.findall(rf"{field}:\s*(\d+)", Path("/proc/self/status").read_text())[0])


def _best(call: Callable[[], Any], repeat: int = 5) -> float:
    return min(timeit.repeat(call, number=1, repeat=repeat))


def apart(function: Callable[..., Any], *args: Any) -> Any:
    with ProcessPoolExecutor(1, get_context("spawn")) as pool:
        return pool.submit(function, *args).result()


def in_memory(make: Callable[..., Any], *args: Any) -> tuple[float, int, int]:
    """Seconds, the rise in resident memory over the call, and the records."""
    s = make(*args)
    fs.logrank(
        s.time[:300_000],
        s.event[:300_000],
        s.group[:300_000],
        strata=None if s.strata is None else s.strata[:300_000],
    )
    Path("/proc/self/clear_refs").write_text("5")  # forget the peak so far
    before = status("VmRSS")
    seconds = _best(lambda: fs.logrank(s.time, s.event, s.group, strata=s.strata))
    return seconds, status("VmHWM") - before, s.time.size


def with_causes(name: str, n: int, times: str) -> tuple[float, int, int]:
    """The same for a method for competing risks. Its result counts too."""
    s, own = competing(n, times), {"cause": 1} if name == "gray_test" else {}
    getattr(fs, name)(s.time[:300_000], s.event[:300_000], s.group[:300_000], **own)
    Path("/proc/self/clear_refs").write_text("5")
    before = status("VmRSS")
    seconds = _best(partial(getattr(fs, name), s.time, s.event, s.group, **own))
    return seconds, status("VmHWM") - before, n


def write(path: str, n: int, times: str, strata: int) -> None:
    import pyarrow as pa
    from pyarrow import parquet

    s = registry(n, times, strata=strata)
    columns = {"time": s.time, "event": s.event, "group": s.group}
    if strata:
        columns |= {"site": s.strata, "weight": np.random.default_rng(1).uniform(0.5, 5, n)}
    parquet.write_table(pa.table(columns), path)


def from_file(path: str, options: dict[str, str], repeat: int = 3) -> tuple[float, int]:
    call = partial(fs.logrank, "time", "event", "group", data=path, **options)
    return _best(call, repeat), status("VmHWM")


def read_only(path: str) -> float:
    from pyarrow import parquet

    return _best(lambda: parquet.read_table(path), 3)


def main() -> None:
    print("| in memory | time | extra memory | bytes a record |\n|---|---|---|---|")
    rows = {
        f"{n}M, {times}": (registry, n * M, times)
        for times in ("days", "years", "distinct")
        for n in (10, 100)
    }
    rows |= {
        "1M, 200 groups": (registry, M, "distinct", 200),
        "1M matched pairs": (matched_pairs, M),
    }
    jobs = {name: partial(in_memory, *args) for name, args in rows.items()} | {
        f"{name}, {n}M, {times}": partial(with_causes, name, n * M, times)
        for name in ("cumulative_incidence", "gray_test")
        for times in ("days", "distinct")
        for n in (10, 40)
    }
    for name, job in jobs.items():
        seconds, memory, n = apart(job)
        print(
            f"| {name} | {1e3 * seconds:,.1f} ms | {memory / M:,.1f} MB | {memory / n:.2f} |",
            flush=True,
        )

    print("\n| Parquet | fastsurv | pyarrow's read | ratio | peak memory |\n|---|---|---|---|---|")
    with tempfile.TemporaryDirectory() as folder:
        path = os.path.join(folder, "registry.parquet")
        for times, n in (("days", 10), ("days", 100), ("distinct", 10), ("distinct", 100)):
            apart(write, path, n * M, times, 0)
            (seconds, peak), floor = apart(from_file, path, {}), apart(read_only, path)
            print(
                f"| {n}M, {times} | {seconds:.2f} s | {floor:.2f} s | "
                f"{seconds / floor:.2f} | {peak / M:,.0f} MB |",
                flush=True,
            )

        print("\n| Parquet, whole days, 200 strata | time | peak memory |\n|---|---|---|")
        for n in (10, 100):
            apart(write, path, n * M, "days", 200)
            for name, own in (("", {}), (", weights", {"sample_weight": "weight"})):
                seconds, peak = apart(from_file, path, {"strata": "site", **own}, 1)
                print(f"| {n}M{name} | {seconds:.2f} s | {peak / M:,.0f} MB |", flush=True)


if __name__ == "__main__":
    main()
