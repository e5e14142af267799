"""What a new process waits for. Each command takes turns with the one it is set against.

python -m benchmarks.start_up
"""

import os
import shutil
import subprocess
import sys
import tempfile
from collections.abc import Callable
from functools import partial
from pathlib import Path
from time import perf_counter

ROOT = Path(__file__).parents[1]
FIRST_RELEASE = "924c078"
DATA = """import numpy as np
rng, n = np.random.default_rng(0), {}
time, event, group = rng.exponential(size=n), rng.random(n) < 0.7, rng.integers(0, 2, n)
"""
OURS = "import fastsurv; print(fastsurv.logrank(time, event, group))"
ONE_KERNEL = """import numba
@numba.njit(cache=True)
def total(values):
    return values.sum()
print(total(time))
"""
LIFELINES = """from lifelines.statistics import multivariate_logrank_test as test
print(test(time, group, event))
"""


def seconds(folder: Path, command: list[str], package: Path = ROOT, is_cold: bool = False) -> float:
    """With Python's bytecode cached, as it is after an install."""
    kernels = folder / ("cold" if is_cold else "warm")
    if is_cold:
        shutil.rmtree(kernels, ignore_errors=True)
    env = os.environ | {"FASTSURV_CACHE_DIR": str(kernels), "PYTHONPATH": str(package)}
    env |= {"PYTHONPYCACHEPREFIX": str(folder / "bytecode"), "PYTHONDONTWRITEBYTECODE": ""}
    start = perf_counter()
    subprocess.run(command, env=env, cwd=folder, check=True, capture_output=True)
    return perf_counter() - start


def main(folder: Path) -> None:
    def script(name: str, code: str, n: int = 200) -> Callable[..., float]:
        (path := folder / f"{name}_{n}.py").write_text(DATA.format(n) + code)
        return partial(seconds, folder, [sys.executable, str(path)])

    (release := folder / "release").mkdir()
    archive = subprocess.check_output(["git", "archive", FIRST_RELEASE, "fastsurv"], cwd=ROOT)
    subprocess.run(["tar", "x"], input=archive, cwd=release, check=True)
    command = partial(seconds, folder, [str(Path(sys.executable).with_name("fastsurv")), "--help"])
    numpy = partial(seconds, folder, [sys.executable, "-c", "import numpy"])
    first = script("ours", OURS)
    rows = [
        ("`fastsurv --help`", command, "importing NumPy", numpy, 1.5, 20),
        (
            "200 records, warm cache",
            first,
            "one cached kernel",
            script("one", ONE_KERNEL),
            1.15,
            20,
        ),
        ("the same", first, "lifelines", script("peer", LIFELINES), None, 5),
    ]
    for name, cold in {
        "200 records": first,
        "1M, whole days": script("days", f"time = np.ceil(300 * time)\n{OURS}", 1_000_000),
        "1M, distinct": script("ours", OURS, 1_000_000),
    }.items():
        ours, theirs = partial(cold, is_cold=True), partial(cold, release, is_cold=True)
        rows.append((f"{name}, empty cache", ours, "0.1.0", theirs, 0.6, 4))
    print("| work | fastsurv | against | ratio | target |\n|---|---|---|---|---|")
    for name, ours, rival, theirs, target, rounds in rows:
        own, other = map(min, zip(*((ours(), theirs()) for _ in range(rounds)), strict=True))
        cells = name, f"{own:.2g} s", f"{rival}, {other:.2g} s", f"{own / other:.2f}", target or ""
        print("|", " | ".join(map(str, cells)), "|")


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as name:
        main(Path(name))
