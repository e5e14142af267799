"""Timing a call in this process, in a guarded child, or with the processor restricted to AVX2."""

import multiprocessing
import os
import resource
import signal
import subprocess
import sys
import timeit
from time import perf_counter
from typing import Any

from benchmarks.cases import CASES
from benchmarks.peers import Call, Measured

TIME_LIMIT = 60  # seconds, for a peer's one call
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


def guarded(call: Call) -> Measured | str:
    """One run in a forked child; or why it did not finish."""
    context = multiprocessing.get_context("fork")
    ours, theirs = context.Pipe()

    def child() -> None:
        os.setpgid(0, 0)
        memory = int(MEMORY_SHARE * os.sysconf("SC_PHYS_PAGES") * os.sysconf("SC_PAGE_SIZE"))
        resource.setrlimit(resource.RLIMIT_DATA, (memory, memory))
        try:
            theirs.send(once(call))
        except MemoryError:
            theirs.send("out of memory")
        except Exception as error:
            theirs.send(f"failed: {type(error).__name__}")

    process: Any = context.Process(target=child)
    process.start()
    theirs.close()
    try:
        return ours.recv() if ours.poll(TIME_LIMIT) else f"over {TIME_LIMIT} s"
    except EOFError:
        return "crashed"
    finally:
        os.killpg(process.pid, signal.SIGKILL)
        process.join()


def plan(seconds: float) -> tuple[int, int]:
    """Rounds, and calls per round."""
    return int(min(max(2 / seconds, 3), 40)), int(max(0.002 / seconds, 1))


def on_avx2(name: str) -> Measured:
    command = [sys.executable, "-W", "ignore", "-m", "benchmarks.measure", name]
    done = subprocess.run(command, env=os.environ | AVX2, capture_output=True, check=True)
    return Measured(*map(float, done.stdout.split()))


if __name__ == "__main__":
    case = CASES[sys.argv[1]]
    ours = case.ours(case.data())
    ours()
    answer, seconds = once(ours)
    rounds, calls = plan(seconds)
    print(answer, min(timeit.repeat(ours, number=calls, repeat=rounds)) / calls)
