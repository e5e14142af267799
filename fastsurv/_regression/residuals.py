"""A fit's residuals, for each record that it used."""

from functools import partial

import numpy as np
from scipy import special

from fastsurv._kernels.regression.sweep import MEAN
from fastsurv._kernels.tags import EVENT
from fastsurv._passes.regression.likelihood import Steps
from fastsurv._passes.regression.parts import Part
from fastsurv._passes.regression.routes import Model
from fastsurv._passes.regression.spread import block_size, residuals_of
from fastsurv._regression.fitting import Fit
from fastsurv._runtime.threads import blocks, thread_map
from fastsurv._sources.batch import Fold
from fastsurv._types import Array

KINDS = ("martingale", "deviance", "score", "schoenfeld")
_JOINED: Fold[list[Array]] = Fold(lambda a, b: a + b, lambda _: 1)


def residuals(fit: Fit, kind: str) -> Array:
    route = fit.route("residuals")
    if kind == "schoenfeld":
        return schoenfeld(fit)[0]
    steps = Steps.of(route, fit.beta, with_means=kind == "score")
    if kind == "score":
        use = partial(_scores, steps.accumulated(route.rows.amounts), *_own_columns(fit))
    else:
        use = partial(martingale, steps.model, kind == "deviance")
    found = route.each(use, _JOINED)
    return found[0] if len(found) == 1 else np.concatenate(found)


def _own_columns(fit: Fit) -> tuple[Array, Array]:
    terms = fit.study.terms
    return terms.own, terms.units(fit.study.scales.factor)


def martingale(model: Model, is_deviance: bool, part: Part, workers: int | None) -> list[Array]:
    (beta, hazard, _), ends = model, part.ends
    exposure = hazard[ends.exit, (ends.kind == ends.special).view(np.uint8)]
    exposure -= hazard[ends.entry, 0] if ends.entry.size else 0
    died = ends.kind == EVENT
    expected = np.exp(np.where(exposure != 0, part.design.predictors(beta, workers), 0)) * exposure
    found = died - expected
    if is_deviance:
        found = np.sign(found) * np.sqrt(2 * special.kl_div(1.0 * died, expected).clip(0))
    return [part.in_order(found)]


def _scores(
    steps: Steps, columns: Array, units: Array, part: Part, workers: int | None
) -> list[Array]:
    out = np.empty((part.design.n, columns.size))

    def fill(own: slice) -> None:
        places = own if part.order is None else part.order[own]
        out[places] = residuals_of(steps, part, own)[:, columns] / units

    thread_map(fill, blocks(len(out), block_size(steps.steps.shape[2])), workers)
    return [out]


def schoenfeld(fit: Fit) -> tuple[Array, Array, Array]:
    """For each event, by stratum and time: its residuals, its row and its weight."""
    route = fit.study.route
    use = partial(_at_events, Steps.of(route, fit.beta).steps[:, MEAN], *_own_columns(fit))
    found = route.each(use, _JOINED)
    values, rows, weights = (np.concatenate(found[i::3]) for i in range(3))
    order = np.argsort(rows, kind="stable")
    return values[order], rows[order], weights[order]


def _at_events(
    means: Array, columns: Array, units: Array, part: Part, workers: int | None
) -> list[Array]:
    events = np.flatnonzero(part.ends.kind == EVENT)
    events = events if part.order is None else events[np.argsort(part.order[events])]
    design, rows = part.design.taken(events), part.ends.exit[events]
    out = np.empty((events.size, columns.size))

    def fill(own: slice) -> None:
        out[own] = (design.expanded(own)[:, columns] - means[rows[own]][:, columns]) / units

    if events.size:
        thread_map(fill, blocks(events.size, block_size(means.shape[1])), workers)
    return [out, rows, part.weights()[events]]
