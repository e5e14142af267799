"""The maximally selected log-rank statistic."""

import math
from collections.abc import Mapping
from typing import Any, Literal, Unpack

import numpy as np

from fastsurv import _verify
from fastsurv._errors import InputError, check_choice, check_fraction, check_whole
from fastsurv._kernels.draws import shuffled_maxima
from fastsurv._kernels.rows import running_sum
from fastsurv._passes.pooled import pool
from fastsurv._passes.scores import RowScores, cell_scores, item_scores, score_spread
from fastsurv._passes.sums import standardized
from fastsurv._passes.weights import weights_at
from fastsurv._pvalues import bridge_tail, normal_tail
from fastsurv._request import Options, refuse
from fastsurv._resampling.linear import TIE_TOLERANCE
from fastsurv._resampling.splitting import check_size
from fastsurv._results import Result, format_pvalue, result
from fastsurv._runtime.jobs import MAX_DRAWS, block_rng, generator_state, root_seed, run_blocks
from fastsurv._runtime.threads import blocks
from fastsurv._source import as_records, checked, twin_of
from fastsurv._specs import Weight, weight_name
from fastsurv._stat_tests.inference import warn_no_information
from fastsurv._tabulation.build import record_table
from fastsurv._tabulation.table import starts_of
from fastsurv._types import Array, ColumnLike

CHEAP_LABELS = 200_000_000  # records x draws, up to which "auto" permutes
_LABELS_PER_BLOCK = 1 << 21


@result
class CutpointResult(Result):
    """The low group is marker ≤ ``cutpoint``. z > 0 means that the high group has more events.

    ``to_frame()`` gives z at every candidate.
    """

    cutpoint: float
    z: float
    pvalue: float
    uncorrected_pvalue: float
    n_low: int
    n_high: int
    candidates: Array
    candidate_z: Array
    method: str
    weight: str
    n_dropped: int

    def _title(self) -> str:
        return f"Best of {self.candidates.size:,} cutpoints, weight {self.weight}"

    def _columns(self) -> Mapping[str, Any]:
        return {"cutpoint": self.candidates, "z": self.candidate_z}

    def _printed(self) -> Mapping[str, Any]:
        return self._one_row("cutpoint", "n_low", "n_high", "z")

    def _notes(self) -> list[str]:
        return [f"p = {format_pvalue(self.pvalue)}, corrected for the search ({self.method})"]


@checked
def best_cutpoint(
    time: ColumnLike,
    event: ColumnLike,
    marker: ColumnLike,
    *,
    weight: Weight = "logrank",
    min_fraction: float = 0.1,
    method: Literal["auto", "monte-carlo", "asymptotic"] = "auto",
    n_resamples: int = 9999,
    rng: Any = None,
    **options: Unpack[Options],
) -> CutpointResult:
    """The split of a numeric marker with the largest linear log-rank |z|, as R's maxstat finds it.

    Each side keeps ``min_fraction`` of the records, or more. The p-value allows for the search:
    by shuffling the marker within strata, or by Lausen and Schumacher's "asymptotic" formula, which
    is conservative. "auto" shuffles while records x draws is at most 200 million.
    """
    check_choice("method", method, ("auto", "monte-carlo", "asymptotic"))
    check_fraction("2 x min_fraction", 2 * min_fraction)
    check_whole("n_resamples", n_resamples, MAX_DRAWS)
    refuse("best_cutpoint", options, "sample_weight")
    if marker is None:
        raise InputError("best_cutpoint needs a marker")
    seed, records = root_seed(rng), as_records(time, event, options, {"marker": marker})
    table = record_table(records, options)
    rows, exits = pool(table, options.get("workers")), table.is_exit
    assert table.item is not None
    item, count, stratum = table.item[exits], table.counts[exits], table.stratum[exits]
    score = item_scores(table, cell_scores(rows, RowScores.of(rows, weights_at(rows, weight))))[
        item
    ]
    value = records.finite("marker")[item]

    # Moving records to the low side changes m (n - m) in their stratum, and so the variance.
    order = np.argsort(value, kind="stable")
    within = order[np.argsort(stratum[order], kind="stable")]
    moved, n = np.empty(item.size), np.bincount(stratum, count)
    moved[within] = running_sum(count[within], starts_of(stratum, 1))
    growth = (
        score_spread(score, count, starts_of(stratum, 1))[stratum]
        * count
        * (n[stratum] - 2 * moved + count)
    )
    variance, n_low, total = np.cumsum(growth[order]), np.cumsum(count[order]), int(n.sum())
    variance[variance < 1e-12 * np.abs(growth).sum()] = 0
    allowed = np.append(np.diff(value[order]) > 0, False)
    allowed &= (n_low >= math.floor(total * min_fraction)) & (
        n_low <= math.floor(total * (1 - min_fraction))
    )
    if not allowed.any():
        raise InputError("no value of the marker leaves min_fraction of the records on each side")
    z = standardized(-np.cumsum((score * count)[order]), variance)[allowed]
    bar = np.abs(z).max() - TIE_TOLERANCE * max(1, np.abs(z).max())
    best = int(np.argmax(np.abs(z) >= bar))
    uncorrected = float(normal_tail(z[best], "two-sided")[0])
    if not variance[allowed].any():
        warn_no_information()

    if method == "auto":
        method = "monte-carlo" if total * n_resamples <= CHEAP_LABELS else "asymptotic"
    if method == "asymptotic":
        pvalue = max(bridge_tail(abs(z[best]), min_fraction, 1 - min_fraction), uncorrected)
    else:
        check_size(np.array(total))
        size = count.astype(np.int64)
        # With counts, a record's place among its equals is its row's first place plus an offset.
        single = np.repeat(
            (np.cumsum(size) - size)[order] - (n_low - size[order]).astype(np.int64), size[order]
        )
        single += np.arange(total)
        scale, starts = np.zeros(total), np.append(0, np.cumsum(n)).astype(np.int64)
        scale[n_low[allowed].astype(np.int64) - 1] = standardized(
            np.ones(z.size), variance[allowed]
        )

        def hits(block: slice) -> int:
            state, maxima = (
                generator_state(block_rng(seed, block)),
                np.empty(block.stop - block.start),
            )
            shuffled_maxima(state, np.repeat(score, size), starts, single, scale, maxima)
            return int((maxima >= bar).sum())

        tasks = blocks(n_resamples, _LABELS_PER_BLOCK // total)
        found = run_blocks(
            hits, tasks, "draws", workers=options.get("workers"), progress=options.get("progress")
        )
        pvalue = (sum(found) + 1) / (n_resamples + 1)

    candidates, low = value[order][allowed], int(n_low[allowed][best])
    answer = CutpointResult(
        float(candidates[best]), float(z[best]), pvalue, uncorrected, low, total - low,
        candidates, z, method, weight_name(weight), table.n_dropped,
    )  # fmt: skip
    if _verify.wanted(options.get("verify")):
        own = {
            "weight": weight,
            "min_fraction": min_fraction,
            "method": method,
            "n_resamples": n_resamples,
        }
        _verify.compare(
            "best_cutpoint",
            answer,
            twin_of("best_cutpoint", time, event, marker, options, rng=0, **own),
        )
    return answer
