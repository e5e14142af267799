"""Every contender on every row, through pytest-benchmark. ``conftest`` prints the ratios."""

import gc
from functools import lru_cache, partial
from time import perf_counter

import pytest

from benchmarks import measure
from benchmarks.cases import CASES

OURS = ("fastsurv", "one thread", "AVX2")
RUN_ONCE = 4  # seconds; a peer this slow is not repeated


class Clock:
    """The real time, moved on by what another process reports."""

    __name__ = "perf_counter"
    ahead = 0.0

    def __call__(self):
        return perf_counter() + self.ahead

    def report(self, measured):
        self.ahead += measured.seconds
        return measured.answer


CLOCK = Clock()


@lru_cache(maxsize=1)
def data_of(name):
    return CASES[name].data()


@pytest.mark.benchmark(timer=CLOCK)
@pytest.mark.parametrize(
    ("name", "contender"),
    [(name, who) for name, case in CASES.items() for who in (*case.rivals, *OURS, *case.others)],
)
def test_speed(benchmark, monkeypatch, outcomes, name, contender):
    case, benchmark.group = CASES[name], name
    gc.collect()
    if contender == "one thread":
        monkeypatch.setenv("FASTSURV_WORKERS", "1")
    prepare = case.ours if contender in OURS else {**case.rivals, **case.others}[contender]
    first = None
    if contender == "AVX2" or getattr(prepare, "__module__", "") == "benchmarks.peers":
        first = measure.apart(name, contender)
    if isinstance(first, str):
        outcomes[name][contender] = first
        pytest.skip(first)
    if first and (first.seconds > RUN_ONCE or contender in ("AVX2", "R", "R coin")):
        benchmark.pedantic(partial(CLOCK.report, first))
    else:
        call = prepare(data_of(name))
        call()
        first = measure.once(call)
        rounds, calls = measure.plan(first.seconds)
        benchmark.pedantic(call, rounds=rounds, iterations=calls)
    outcomes[name][contender] = first._replace(seconds=benchmark.stats.stats.min)
