"""``verify`` for the random methods: the summaries of their draws, and a few of the draws."""

from dataclasses import replace
from typing import Any

import numpy as np

from fastsurv._dataset import Dataset
from fastsurv._pvalues import extremity
from fastsurv._resampling.owners import records_to_resample
from fastsurv._resampling.replicates import Resampler
from fastsurv._resampling.shuffles import Shuffles
from fastsurv._runtime.jobs import block_rng
from fastsurv._specs import weight_list
from fastsurv._stat_tests.inference import trend_scores
from fastsurv._verify.compare import RTOL, agree, compare
from fastsurv._verify.twins import Call

TIMED = ("estimate", "std_error", "lower", "upper", "distribution")
_SHUFFLES, _REPLICATES = 4, 3


def audit_permutation(call: Call, result: Any) -> None:
    """The reference recomputes some of the actual draws, and checks that they are shuffles."""
    data, given, null = Dataset(call.request(), warns=False), call.given, result.null_distribution
    weights, is_trend = weight_list(given["weight"]), given["trend"] or given["scores"] is not None
    slopes = trend_scores(given["scores"], data.table.groups) if is_trend else None
    twin = call.twin(null=null, method=result.method, weight=weights, scores=slopes)
    compare(call.name, result, twin)
    if not null.size:
        return
    shuffles = Shuffles.of(records_to_resample(data))
    lanes, first = shuffles.plan(len(weights))[0], block_rng(call.seed, slice(0, 0))
    labels = next(
        shuffles.every(lanes) if result.method == "exact" else shuffles.random(first, lanes)
    )
    for lane in np.unique(np.linspace(0, min(lanes, null.size) - 1, _SHUFFLES, dtype=int)):
        both = null[lane], twin.replay(**shuffles.columns(labels[:, :, lane]))
        ours, theirs = (extremity(z, result.alternative) for z in both)
        agree(f"{call.name}.null_distribution[{lane}]", ours, theirs, RTOL)


def audit_bootstrap(call: Call, result: Any) -> None:
    data = Dataset(call.request(), warns=False)
    resampler = Resampler.of(records_to_resample(data), data.table.start_time)
    replays = resampler.counts(call.seed, slice(0, min(_REPLICATES, result.n_resamples)))
    if callable(call.given["statistic"]):  # it is the caller's, but what it is given can be checked
        compare("bootstrap.table", resampler.as_given(resampler.size), call.twin("risk_table"))
    rounding = 0.0
    if result.estimate.dtype.kind == "m":  # rounded to whole ticks, and the summaries rest on them
        unit = np.ones((), resampler.table.unit)
        rounding = 3 * np.ones((), np.result_type(unit, "m8[us]")) / unit
        result = replace(result, **{name: getattr(result, name) / unit for name in TIMED})
    twin = call.twin(audit=(result, result._draws, list(map(resampler.as_given, replays))))
    twin.slack = {name: slack + rounding for name, slack in twin.slack.items()}
    compare(call.name, result, twin)
