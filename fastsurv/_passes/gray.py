"""The score of Gray's test and its covariance."""

import numpy as np

from fastsurv._errors import InputError
from fastsurv._kernels.gray import Question, gray_sums
from fastsurv._kernels.sweep import COVARIANCE
from fastsurv._passes.sums import Sums
from fastsurv._runtime.threads import runs_of, thread_imap
from fastsurv._tabulation.table import Table
from fastsurv._types import Array

_CELLS_PER_TASK = 1 << 18
_ROUND_OFF = 1e-9


def gray_per_set(table: Table, strata: Array, is_own: Array, rho: float) -> tuple[Sums, Array]:
    """For data sets that start at these strata; and the kernel's signs of trouble."""
    k, n_sets = len(table.groups), strata.size - 1
    sums, signs = np.zeros((n_sets, COVARIANCE + k, k)), np.zeros((n_sets, 3))
    gray_sums(table.cells, Question(strata, is_own, float(rho)), sums, signs)
    if not np.isfinite(sums).all():
        raise InputError(f"rho = {rho} makes the weights so large that the variance overflows")
    return Sums(*sums[:, :COVARIANCE].transpose(1, 0, 2), sums[:, COVARIANCE:]), signs  # type: ignore[call-arg]


def gray_total(table: Table, is_own: Array, rho: float, workers: int | None) -> tuple[Sums, Array]:
    """The same over all the strata, which are shared out by the data alone."""

    def of_run(run: slice) -> tuple[Sums, Array]:
        return gray_per_set(table, np.array([run.start, run.stop]), is_own, rho)

    each = thread_imap(of_run, runs_of(table.starts, _CELLS_PER_TASK), workers)
    total, signs = next(each)
    for sums, own in each:
        total, signs = Sums(*map(np.add, total, sums)), signs + own
    return Sums(*(own[0] for own in total)), signs[0]


def is_indefinite(covariance: Array) -> Array:
    """For a stack of them. A tie factor can be negative, and then so can a variance."""
    values = np.linalg.eigvalsh(covariance)
    return values[..., 0] < -_ROUND_OFF * np.abs(values).max(axis=-1)
