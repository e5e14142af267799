"""The maximally selected log-rank statistic."""

from functools import partial
from typing import Literal, Unpack

import numpy as np

from fastsurv._dataset import Dataset
from fastsurv._errors import InputError, check_choice, check_fraction, check_whole
from fastsurv._kernels.cuts import Cuts, Marked, list_cuts
from fastsurv._kernels.draws import shuffled_maxima
from fastsurv._passes.pooled import pool
from fastsurv._passes.scores import RowScores, net_of, score_spread, stratum_sizes
from fastsurv._passes.second import ROWS_PER_BLOCK, Locator
from fastsurv._passes.weights import weights_at
from fastsurv._pvalues import bridge_tail, normal_tail
from fastsurv._records.records import Records
from fastsurv._request import Options, Request
from fastsurv._resampling.linear import TIE_TOLERANCE
from fastsurv._resampling.splitting import check_size
from fastsurv._results import Result, format_pvalue, result
from fastsurv._runtime.arrays import looked_up
from fastsurv._runtime.jobs import MAX_DRAWS, block_rng, generator_state, root_seed, run_blocks
from fastsurv._runtime.sorting import sorted_along
from fastsurv._runtime.threads import blocks, thread_map
from fastsurv._sources.batch import Fold
from fastsurv._specs import Weight, weight_name
from fastsurv._stat_tests.cautions import warn_of_thin_weights
from fastsurv._stat_tests.inference import warn_no_information
from fastsurv._tabulation.table import NONE, starts_of
from fastsurv._types import Array, ColumnLike, Columns, Seed
from fastsurv._verify.compare import compare
from fastsurv._verify.twins import Call, verified_by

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
    n_excluded: int
    _maxima: Array  # of each draw

    def _title(self) -> str:
        return f"Best of {self.candidates.size:,} cutpoints, weight {self.weight}"

    def _columns(self) -> Columns:
        return {"cutpoint": self.candidates, "z": self.candidate_z}

    def _printed(self) -> Columns:
        return self._one_row("cutpoint", "n_low", "n_high", "z")

    def _notes(self) -> list[str]:
        return [f"p = {format_pvalue(self.pvalue)}, corrected for the search ({self.method})"]


def _audit(call: Call, found: CutpointResult) -> None:
    """The reference also recomputes the first of the actual draws."""
    draw = None
    if found._maxima.size:
        request = call.request()._replace(numbers=(("marker", call.given["marker"]),))
        rows = _by_marker(Dataset(request, warns=False), call.given["weight"])
        draw = _Shuffler(rows, _cuts(rows, call.given["min_fraction"], True), call.seed).first()
    compare(call.name, found, call.twin(audit=draw and (found._maxima, *draw)))


@verified_by(_audit)
def best_cutpoint(
    time: ColumnLike,
    event: ColumnLike,
    marker: ColumnLike,
    *,
    weight: Weight = "logrank",
    min_fraction: float = 0.1,
    method: Literal["auto", "monte-carlo", "asymptotic"] = "auto",
    n_resamples: int = 9999,
    rng: Seed = None,
    **options: Unpack[Options],
) -> CutpointResult:
    """The split of a numeric marker with the largest linear log-rank |z|, as R's maxstat finds it.

    Parameters
    ----------
    time, event : array_like or str
        The columns, or their names with ``data``.
    marker : array_like or str
        The numbers to split.
    weight : str, FlemingHarrington, Modest or callable
        The weight w at each event time.
    min_fraction : float
        The least share of the records on each side.
    method : {"auto", "monte-carlo", "asymptotic"}
        How the p-value allows for the search: by shuffling the marker within strata, or by a
        conservative formula. "auto" shuffles while records x draws is at most 200 million.
    n_resamples : int
        The number of draws.
    rng : int or numpy.random.Generator, optional
        Makes the draws repeatable.
    **options
        The data and run options of ``fastsurv.Options``.

    Returns
    -------
    CutpointResult
        The ``cutpoint``, its ``z`` and corrected ``pvalue``, and z at every candidate.

    References
    ----------
    Lausen and Schumacher (1992), Biometrics 48, 73-85.

    Examples
    --------
    >>> import fastsurv as fs
    >>> fs.best_cutpoint([1, 2, 3, 7, 8, 9], [1, 1, 1, 0, 0, 0], [6, 5, 4, 3, 2, 1], rng=1).cutpoint
    3.0
    """
    check_choice("method", method, ("auto", "monte-carlo", "asymptotic"))
    check_fraction("2 x min_fraction", 2 * min_fraction)
    check_whole("n_resamples", n_resamples, MAX_DRAWS)
    request, seed = Request.of(best_cutpoint, time, event, None, options), root_seed(rng)
    request.refuse("best_cutpoint", "sample_weight", "cluster")
    if marker is None:
        raise InputError("best_cutpoint needs a marker")
    data = Dataset(request._replace(numbers=(("marker", marker),)))
    if data.table.subjects is not None:
        raise InputError(
            "best_cutpoint cannot honour an id whose marker changes, or that has gaps "
            "or several events; give each subject one row"
        )
    warn_of_thin_weights(data.table, [weight], request.workers)
    rows, total = _by_marker(data, weight), int(data.table.sizes()[0].sum())
    if method == "auto":
        method = "monte-carlo" if total * n_resamples <= CHEAP_LABELS else "asymptotic"
    cuts = _cuts(rows, min_fraction, with_scales=method == "monte-carlo")
    largest = max(cuts.z.max(), -cuts.z.min())
    bar = largest - TIE_TOLERANCE * max(1, largest)
    best = int(np.argmax((cuts.z >= bar) | (cuts.z <= -bar)))
    z, below = float(cuts.z[best]), int(np.searchsorted(rows.marker, cuts.marker[best], "right"))
    n_low, uncorrected = (
        int(rows.records[:below].sum()) or below,
        float(normal_tail(z, "two-sided")[0]),
    )
    maxima = NONE
    if method == "asymptotic":
        pvalue = max(bridge_tail(abs(cuts.z[best]), min_fraction, 1 - min_fraction), uncorrected)
    else:
        tasks = blocks(n_resamples, _LABELS_PER_BLOCK // total)
        run = partial(run_blocks, workers=request.workers, progress=request.progress)
        maxima = np.concatenate(list(run(_Shuffler(rows, cuts, seed).maxima, tasks, "draws")))
        pvalue = (int((maxima >= bar).sum()) + 1) / (n_resamples + 1)
    return CutpointResult(
        cutpoint=float(cuts.marker[best]),
        z=z,
        pvalue=pvalue,
        uncorrected_pvalue=uncorrected,
        n_low=n_low,
        n_high=total - n_low,
        candidates=cuts.marker,
        candidate_z=cuts.z,
        method=method,
        weight=weight_name(weight),
        **data.table.left_out._asdict(),
        _maxima=maxima,
    )


def _by_marker(data: Dataset, weight: Weight) -> Marked:
    """Every record's marker and score, in the order of the markers."""
    workers = data.request.workers
    rows = pool(data.table, workers)
    at_event, exposure = RowScores.of(rows, weights_at(rows, weight))
    padded = np.zeros((exposure.size + 1, 2))  # by row and event
    np.negative(exposure, out=padded[1:, 0])
    np.subtract(at_event, exposure, out=padded[1:, 1])
    of_batch = partial(_scored, Locator.of(data.table, rows.time, rows.starts), padded)
    found = data.each(
        of_batch, Fold(lambda a, b: Marked(*map(np.append, a, b)), lambda a: a.score.size)
    )
    if not (found.records.size or found.stratum.size):
        return Marked(*sorted_along(found.marker, found.score, workers), *found[2:])
    marker, order = sorted_along(found.marker, np.arange(found.score.size), workers)
    return Marked(
        marker, *(looked_up(own, order, workers) if own.size else own for own in found[1:])
    )


def _scored(locator: Locator, scores: Array, records: Records, workers: int | None) -> Marked:
    stratum, (marker, score) = locator.strata(records), np.empty((2, records.time.size))
    exits, entries = locator.ends(records, stratum, workers)

    def fill(own: slice) -> None:
        marker[own] = records.numbers(own)[0]
        score[own] = scores.take(2 * exits[own] + records.event[own])
        if entries is not None:
            returned = -scores[entries[own], 0]
            score[own] = net_of(score[own] + returned, np.abs(score[own]) + np.abs(returned))

    thread_map(fill, blocks(score.size, ROWS_PER_BLOCK), workers)
    counts = NONE if records.counts is None else records.counts.astype(np.float64)
    return Marked(marker, score, counts, stratum[: None if records.strata else 0].astype(np.int32))


def _cuts(rows: Marked, min_fraction: float, with_scales: bool) -> Cuts:
    if rows.stratum.size:
        order, starts = _by_stratum(rows.stratum)
        score, count = rows.score[order], rows.records[order] if rows.records.size else NONE
    else:
        score, count, starts = rows.score, rows.records, np.array([0, rows.score.size])
    n = stratum_sizes(count, starts)
    spread, sizes = score_spread(score, count, starts), (1, 1, with_scales, with_scales)
    least = np.ceil(n.sum() * min_fraction * (1 - 1e-14))  # 100 * 0.07 is a little over 7
    most = n.sum() - least
    out = Cuts(*(np.empty(score.size * wanted) for wanted in sizes))
    if not (found := list_cuts(rows, spread, n, least, most, out)):
        raise InputError("no value of the marker leaves min_fraction of the records on each side")
    if not (out.scale if with_scales else out.z)[:found].any():
        warn_no_information()
    return Cuts(*(column[:found] for column in out))


def _by_stratum(stratum: Array) -> tuple[Array, Array]:
    order = sorted_along(stratum.astype(np.int64), np.arange(stratum.size), None)[1]
    return order, starts_of(stratum, 1)


class _Shuffler:
    """Shuffles the scores within strata, and takes the largest |z| over the cuts."""

    def __init__(self, rows: Marked, cuts: Cuts, seed: int) -> None:
        size = rows.records.astype(np.int64) if rows.records.size else np.ones(rows.score.size, int)
        check_size(total := size.sum())
        self.stratum = np.repeat(rows.stratum if rows.stratum.size else 0 * size, size)
        order, self.starts = _by_stratum(self.stratum)
        self.score, self.seed = np.repeat(rows.score, size)[order], seed
        self.place, self.scale = np.empty_like(order), np.zeros(total)
        self.place[order], self.scale[cuts.n_low.astype(np.int64) - 1] = (
            np.arange(total),
            cuts.scale,
        )

    def maxima(self, block: slice, score: Array | None = None) -> Array:
        state, out = (
            generator_state(block_rng(self.seed, block)),
            np.empty(block.stop - block.start),
        )
        score = self.score.copy() if score is None else score
        shuffled_maxima(state, score, self.starts, self.place, self.scale, out)
        return out

    def first(self) -> tuple[Array, Array]:
        """The stratum and the score of each record after the first draw, in order of the marker."""
        self.maxima(slice(0, 1), score := self.score.copy())
        return self.stratum, score[self.place]
