"""The regression methods. Beside the group, each model has a measurement that leans on it."""

from typing import Any

import numpy as np

import fastsurv as fs
from calibration import competing
from calibration.designs import Columns, Design, Rng
from calibration.verdicts import LEVEL, missed, tau_of


def with_covariates(study: Columns, rng: Rng) -> Columns:
    """A subject keeps its measurement, and half of that is its cluster's."""
    rest, group = {name: own for name, own in study.items() if name != "group"}, study["group"]
    noise = rng.normal(size=(2, group.size))
    subject = study.get("id", np.arange(group.size))
    x = noise[0, subject] + noise[1, study.get("cluster", subject) % group.size] + group
    return rest | {"covariates": {"x": x, "group": group}, "baseline": {"group": 0}}


def cox(study: Columns, rng: Rng, **own: Any) -> Any:
    return fs.cox(**with_covariates(study, rng), **own)


def fine_gray(study: Columns, design: Design, rng: Rng, share: float = 1) -> Any:
    return fs.fine_gray(
        **with_covariates(competing.with_causes(study, design, rng, share), rng), cause=1
    )


def test(field: str, own: Columns, study: Columns, design: Design, rng: Rng) -> bool:
    if (
        pvalue := np.ravel(getattr(fit := cox(study, rng, **own), field))[-1]
    ) != pvalue and field == "lr_pvalue":
        raise fs.InputError(f"it cannot honour a {fit.variance_type} variance")
    return bool(pvalue <= LEVEL)


def joint(study: Columns, design: Design, rng: Rng) -> bool:
    return bool(cox(study, rng).joint_tests.pvalue[-1] <= LEVEL)


def with_effect(study: Columns, rng: Rng) -> tuple[Columns, Any]:
    """Dividing exponential times by a factor multiplies their hazard by it."""
    found = with_covariates(study, rng)
    flag = found["covariates"]["flag"] = (rng.random(study["time"].size) < 0.5)[
        study.get("id", slice(None))
    ]
    return found | {
        name: study[name] / (1 + flag) for name in ("time", "entry") if name in study
    }, flag


def limits(study: Columns, design: Design, rng: Rng) -> bool:
    return missed(fs.cox(**with_effect(study, rng)[0]), 2)


def drift(transform: str, field: str, study: Columns, design: Design, rng: Rng) -> bool:
    return bool(np.ravel(getattr(cox(study, rng).ph_test(transform), field))[-1] <= LEVEL)


def concordance(study: Columns, design: Design, rng: Rng) -> bool:
    """Of a flag that quadruples a constant hazard, with no censoring. A tie counts for a half."""
    rest = {name: own for name, own in study.items() if name in ("cluster", "sample_weight")}
    flag = rng.random(study["time"].size) < 0.5
    time = rng.exponential(size=flag.size) / (1 + 3 * flag)
    found = fs.cox(time, time > 0, flag, **rest).concordance()
    return not found.lower <= 0.25 + 0.5 * 0.8 <= found.upper


def curve(conf_type: str, study: Columns, design: Design, rng: Rng) -> bool:
    profile = {"x": 1 + study["group"].max(), "group": study["group"].max()}
    found = cox(study, rng).survival(profile, times=design.time, conf_type=conf_type)
    return missed(found, design.survival(design.time))


def standardized(study: Columns, design: Design, rng: Rng) -> bool:
    time, fit = design.time / 2, fs.cox(**with_effect(study, rng)[0])
    return missed(
        fit.standardized("group", times=time),
        (design.survival(time) + design.survival(2 * time)) / 2,
    )


def subdistribution(field: str, share: float, study: Columns, design: Design, rng: Rng) -> bool:
    return bool(np.ravel(getattr(fine_gray(study, design, rng, share), field))[-1] <= LEVEL)


def subdistribution_drift(study: Columns, design: Design, rng: Rng) -> bool:
    return bool(fine_gray(study, design, rng).ph_test().global_pvalue <= LEVEL)


def incidence(is_mean: bool, study: Columns, design: Design, rng: Rng) -> bool:
    fit, last, t = fine_gray(study, design, rng), study["group"].max(), tau_of(study, design)
    found = (
        fit.standardized("group", [last], times=t)
        if is_mean
        else fit.incidence([1 + last, last], times=t)
    )
    return missed(found, competing.incidence(design, t))


def scan(coding: str, study: Columns, design: Design, rng: Rng) -> bool:
    rest = with_covariates(study, rng)
    rest |= {"covariates": rest["covariates"]["x"], "features": study["group"], "coding": coding}
    del rest["baseline"]
    return bool(fs.scan(**rest).pvalue[0] <= LEVEL)
