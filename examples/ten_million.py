"""Test ten million simulated records, and print the time taken."""

from time import perf_counter

import numpy as np

import fastsurv as fs

n = 10_000_000
rng = np.random.default_rng(0)
group = rng.integers(0, 2, n)
death, censoring = rng.exponential(1000 + 5 * group), rng.uniform(0, 3650, n)
exact, event = np.minimum(death, censoring), death <= censoring

for name, time in (("whole days", np.ceil(exact)), ("all times distinct", exact)):
    fs.logrank(time, event, group)  # the first call compiles, or loads the cache
    start = perf_counter()
    result = fs.logrank(time, event, group)
    print(f"\n{result}\n{n:,} records in {1000 * (perf_counter() - start):.0f} ms ({name})")
