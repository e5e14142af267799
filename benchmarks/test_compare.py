"""Every contender on every row, through pytest-benchmark. ``conftest`` prints the ratios."""

import gc
from functools import lru_cache, partial
from time import perf_counter

import pytest

from benchmarks import measure
from benchmarks.cases import CASES

OURS = ("fastsurv", "one thread", "AVX2")
RUN_ONCE = 3  # seconds; a peer this slow is not repeated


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
    if contender == "AVX2":
        first, repeat = measure.on_avx2(name), False
    else:
        prepare = case.ours if contender in OURS else {**case.rivals, **case.others}[contender]
        call = prepare(data_of(name))
        if getattr(prepare, "__module__", "") != "benchmarks.peers":
            call()  # compile
            first, repeat = measure.once(call), True
        elif isinstance(first := measure.guarded(call), str):
            outcomes[name][contender] = first
            pytest.skip(first)
        else:
            repeat = first.seconds < RUN_ONCE and not contender.startswith("R")
    if repeat:
        rounds, calls = measure.plan(
            measure.once(call).seconds if first.seconds < 0.1 else first.seconds
        )
        benchmark.pedantic(call, rounds=rounds, iterations=calls)
    else:
        benchmark.pedantic(partial(CLOCK.report, first))
    outcomes[name][contender] = first._replace(seconds=benchmark.stats.stats.min)
