"""Timing a call here, or in a process of its own: a peer that may not finish, or ours on AVX2."""

import os
import resource
import signal
import subprocess
import sys
import timeit
from time import perf_counter

from benchmarks.cases import CASES
from benchmarks.peers import Call, Measured

TIME_LIMIT = 30  # seconds, for a peer's one call and its set-up
MEMORY_SHARE = 0.7
AVX2 = {
    "NUMBA_CPU_NAME": "haswell",
    "NUMBA_CPU_FEATURES": "",
    "NPY_DISABLE_CPU_FEATURES": "X86_V4 AVX512_ICL AVX512_SPR",
}


def once(call: Call) -> Measured:
    start = perf_counter()
    found = call()
    return found if isinstance(found, Measured) else Measured(found, perf_counter() - start)


def plan(seconds: float) -> tuple[int, int]:
    """Rounds, and calls per round."""
    return int(min(max(2 / seconds, 3), 40)), int(max(0.002 / seconds, 1))


def apart(name: str, contender: str) -> Measured | str:
    """The measurement, or why there is none."""
    command = [sys.executable, "-W", "ignore", "-m", "benchmarks.measure", name, contender]
    env = os.environ | (AVX2 if contender == "AVX2" else {})
    with subprocess.Popen(
        command, env=env, stdout=subprocess.PIPE, stderr=subprocess.PIPE, text=True, process_group=0
    ) as process:
        try:
            out, err = process.communicate(timeout=TIME_LIMIT)
        except subprocess.TimeoutExpired:
            os.killpg(process.pid, signal.SIGKILL)
            return f"over {TIME_LIMIT} s"
    if process.returncode == 0:
        answer, seconds = out.split()
        return Measured(None if answer == "None" else float(answer), float(seconds))
    if "alloc" in err.lower() or "MemoryError" in err:
        return "out of memory"
    raise RuntimeError(err)


def main(name: str, contender: str) -> Measured:
    case = CASES[name]
    if contender == "AVX2":
        call = case.ours(case.data())
        call()
        answer, seconds = once(call)
        rounds, calls = plan(seconds)
        return Measured(answer, min(timeit.repeat(call, number=calls, repeat=rounds)) / calls)
    call = {**case.rivals, **case.others}[contender](case.data())
    memory = int(MEMORY_SHARE * os.sysconf("SC_PHYS_PAGES") * os.sysconf("SC_PAGE_SIZE"))
    resource.setrlimit(resource.RLIMIT_DATA, (memory, memory))
    return once(call)


if __name__ == "__main__":
    print(*main(*sys.argv[1:]))
