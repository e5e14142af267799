"""Long runs: numbered blocks of work with their own seeds, run on threads or an executor."""

import sys
import threading
from collections.abc import Callable, Generator, Iterator, Sequence
from contextlib import closing, contextmanager
from functools import partial
from typing import TypeVar

import numpy as np

from fastsurv._errors import InputError
from fastsurv._runtime.threads import blocks, in_order, thread_imap
from fastsurv._types import Array, Executor, Seed

R = TypeVar("R")

MAX_DRAWS = 100_000_000
_MIN_BUNDLE, _MAX_BUNDLE = 4, 64  # blocks per submission; a round trip costs about one block
_SUBMISSIONS_AHEAD = 256


def root_seed(rng: Seed) -> int:
    """128 bits from ``rng``, from which every block derives its own stream."""
    return int.from_bytes(as_generator(rng).bytes(16), "little")


def as_generator(rng: Seed) -> np.random.Generator:
    try:
        return np.random.default_rng(rng)
    except (TypeError, ValueError) as error:
        raise InputError(
            f"rng must be None, a non-negative integer or a NumPy Generator, not {rng!r}"
        ) from error


def block_rng(seed: int, block: slice) -> np.random.Generator:
    return np.random.default_rng(np.random.SeedSequence(seed, spawn_key=(block.start,)))


def generator_state(rng: np.random.Generator, generators: int = 1) -> Array:
    """Seeds for the generators inside the kernels."""
    return rng.integers(0, 2**64, 4 * generators, np.uint64)


@contextmanager
def progress_bar(
    total: int | None, unit: str, progress: bool | None
) -> Iterator[Callable[[int], object]]:
    """By default a bar appears after a second, and only on a terminal or in a notebook."""
    on_terminal = sys.stderr is not None and sys.stderr.isatty()
    if not (on_terminal or "ipykernel" in sys.modules if progress is None else progress):
        yield lambda done: None
        return
    from tqdm import tqdm

    class Bar(tqdm):
        # tqdm's monitor thread would outlive the call, and its default lock would fix the
        # host's multiprocessing start method.
        monitor_interval = 0
        _lock = threading.RLock()

    delay = 0 if progress else 1
    with Bar(total=total, unit=f" {unit}", unit_scale=True, delay=delay, leave=False) as bar:
        yield bar.update


def run_blocks(
    job: Callable[[slice], R],
    tasks: Sequence[slice],
    unit: str,
    *,
    workers: int | None,
    progress: bool | None,
    executor: Executor = None,
) -> Generator[R, None, None]:
    """Yield ``job(block)`` for each block, in order. Closing the generator cancels the rest."""
    if executor is None:
        results = thread_imap(job, tasks, workers)
    else:
        results = _on_executor(job, tasks, executor)
    with closing(results), progress_bar(tasks[-1].stop, unit, progress) as advance:
        for block, result in zip(tasks, results, strict=True):
            advance(block.stop - block.start)
            yield result


def _run_all(job: Callable[[slice], R], tasks: Sequence[slice]) -> list[R]:
    return [job(block) for block in tasks]


def _first(items: Sequence[R]) -> R:
    return items[0]


def _on_executor(
    job: Callable[[slice], R], tasks: Sequence[slice], executor: Executor
) -> Generator[R, None, None]:
    if not hasattr(executor, "submit"):
        raise InputError(
            "executor must be a concurrent.futures.Executor or a distributed.Client, "
            f"not {executor!r}"
        )
    submit = executor.submit
    if hasattr(executor, "scheduler_info"):
        # On Dask the job travels once, as a task. Unlike scattered data, the scheduler can
        # compute a task again when its worker dies.
        submit = partial(submit, pure=False)
        job = submit(_first, [job])
    size = np.clip(len(tasks) // _SUBMISSIONS_AHEAD, _MIN_BUNDLE, _MAX_BUNDLE)
    bundles = [tasks[part] for part in blocks(len(tasks), size)]
    with closing(in_order(partial(submit, _run_all, job), bundles, _SUBMISSIONS_AHEAD)) as done:
        for results in done:
            yield from results
