"""Checks of a fitted model: residuals, proportional hazards and concordance."""

from typing import Any

import numpy as np
from scipy import special, stats

from fastsurv._types import Array
from fastsurv.reference import tails
from fastsurv.reference.curves import Curve
from fastsurv.reference.data import Result
from fastsurv.reference.models import Model, total
from fastsurv.reference.partial_likelihood import Evaluated


def condition(covariance: Array) -> float:
    """Of its correlations, leaving out the directions in which it is singular."""
    size = np.sqrt(np.where(covariance.diagonal() > 0, covariance.diagonal(), np.inf))
    values = np.linalg.eigvalsh(covariance / np.outer(size, size))
    return float(1 / values.min(where=values > 1e-11, initial=1))


def residuals(model: Model, kind: str) -> Array:
    order = np.argsort(model.data.row) if model.kind != "rivals" else slice(None)
    if kind == "score":
        return model.scores()[order]
    died = model.per_record(model.fitted, lambda own: own.stratum.died)
    if kind == "schoenfeld":
        gaps = model.per_record(
            model.fitted, lambda own: own.x - own.stratum.at_own_event(own.mean)
        )
        order = np.lexsort((model.data.time, model.data.stratum))
        return gaps[order[died[order]]].astype(float)
    expected = model.per_record(model.fitted, Evaluated.expected).astype(float)
    found = died - expected
    if kind == "deviance":
        found = np.sign(found) * np.sqrt((-2 * (found + special.xlogy(died, expected))).clip(0))
    return found[order]


def ph_test(model: Model, transform: str) -> Result:
    """The score test of x g(t), added to the model."""
    overall, free = Curve(model.data), model.free

    def raw(times: Array) -> Array:
        if transform == "km":
            return 1 - np.append(1, overall.survival)[np.searchsorted(overall.time, times)]
        return np.log(times) if transform == "log" else 1.0 * times

    every = raw(np.concatenate([own.time for own in model.strata]))

    def clock(own: Evaluated) -> Array:
        return (raw(own.stratum.time) - np.median(every)) / (np.ptp(every) or 1)

    size = np.sqrt(model.information.diagonal()[free])

    def information(power: int) -> Array:
        whole = total(model.fitted, lambda own: own.information(clock(own) ** power))
        return whole[np.ix_(free, free)] / np.outer(size, size)

    plain, cross, timed = map(information, range(3))
    score = total(model.fitted, lambda own: own.score(clock(own)))[free] / size
    slopes = np.linalg.solve(plain, cross)
    left, noise, tests = timed - cross @ slopes, model.noise, []
    efficient = (
        model.per_record(model.fitted, lambda own: own.residuals(clock(own)))[:, free] / size
    )
    efficient -= model.scores()[:, free] / size @ slopes
    for chosen in [*(model.term[free] == i for i in range(len(model.covariates))), free >= 0]:
        values, vectors = np.linalg.eigh(left[np.ix_(chosen, chosen)])
        kept = values > 1e-9 * timed.diagonal()[chosen].max(initial=0) + 1e-20
        spread = np.diag(values[kept])
        if model.is_robust:
            spread = model.sandwich(efficient[:, chosen] @ vectors[:, kept])
            spread *= np.outer(*[spread.diagonal() > 1e-12 * values[kept]] * 2)
        least = min(
            values[kept].min(initial=1),
            spread.diagonal().min(where=spread.diagonal() > 0, initial=1),
        )
        noise = max(noise, model.noise * max(condition(spread), 1 / least) ** 0.5)
        tests.append(
            tails.chi_square(*tails.quadratic_form(score[chosen] @ vectors[:, kept], spread))
        )
    fields = ("statistic", "df", "pvalue")
    return Result(
        names=tuple(own.name for own in model.covariates),
        **{name: np.array([test[name] for test in tests[:-1]]) for name in fields},
        **{f"global_{name}": tests[-1][name] for name in fields},
        transform=transform,
        rtol=noise,
        slack={"global_statistic": noise, "pvalue": noise, "global_pvalue": noise},
    )


def concordance(model: Model, conf_level: float) -> Result:
    """Each event against every record that outlasts it."""
    data = model.data
    rows, place = np.unique(np.column_stack([model.x, model.offset]), axis=0, return_inverse=True)
    distinct = rows[:, :-1] @ model.beta + rows[:, -1]
    predictor, agreeing, comparable = distinct[place.ravel()], *np.zeros((2, data.time.size))
    for own in model.strata:
        time, entry, w, risk = own.data.time, own.data.entry, own.data.w, predictor[own.rows]
        for i in np.flatnonzero(own.died):
            later = (time > time[i]) | ((time == time[i]) & ~own.died) | own.rival
            later &= entry < time[i]
            agrees = later * (1 + np.sign(risk[i] - risk)) / 2
            for sums, values in ((agreeing, agrees), (comparable, later)):
                sums[own.rows] += w[i] * values
                sums[own.rows[i]] += w @ values
    estimate: Any = np.nan
    pairs, error = data.w @ comparable / 2, estimate
    if pairs:
        estimate = data.w @ agreeing / 2 / pairs
        error = np.linalg.norm(model.units((agreeing - estimate * comparable)[:, None] / pairs))
    limits: Any = [estimate] * 2
    if 0 < estimate < 1:
        margin = stats.norm.ppf((1 + conf_level) / 2) * error / (estimate * (1 - estimate))
        limits = special.expit(special.logit(estimate) + np.array([-margin, margin]))
    # Where different covariates all but tie, round-off decides their order.
    gaps = np.diff(np.sort(distinct))
    slack = 1.0 if (gaps < 1e-12).any() and gaps.size < 1e4 else 1e-7
    fields = {"estimate": estimate, "std_error": error, "lower": limits[0], "upper": limits[1]}
    return Result(
        **fields,
        pairs=pairs,
        conf_level=conf_level,
        rtol=data.rtol,
        slack=dict.fromkeys(fields, slack),
    )
