"""Each method as a function that says whether it erred: a p-value under 0.05, or a missed truth."""

import math
from collections.abc import Callable
from functools import cache, partial
from typing import Any, NamedTuple

import numpy as np
from scipy import integrate, optimize

import fastsurv as fs
from calibration import competing, regression
from calibration.designs import Columns, Design, Rng
from calibration.verdicts import DRAWS, LEVEL, missed, tau_of


class Method(NamedTuple):
    errs: Callable[[Columns, Design, Rng], bool]
    cost: int = 1  # a slow one gets this many times fewer runs
    skips: str = ""  # designs in which its truth is not defined


def test(function: Any, field: str = "pvalue", **own: Any) -> Callable[..., bool]:
    def errs(study: Columns, design: Design, rng: Rng) -> bool:
        seeded = {"rng": rng, "n_resamples": DRAWS} if function is fs.permutation_test else {}
        return bool(np.min(getattr(function(**study, **own, **seeded), field)) <= LEVEL)

    return errs


def of_noise(function: Any, argument: str, **own: Any) -> Callable[..., bool]:
    """For a method that takes a measurement. It leans on the group, and so on the censoring."""

    def errs(study: Columns, design: Design, rng: Rng) -> bool:
        rest = {name: values for name, values in study.items() if name != "group"}
        noise = rng.normal(size=study["time"].size) + 2 * study["group"]
        seeded = {"rng": rng, "n_resamples": DRAWS} if function is fs.best_cutpoint else {}
        return bool(np.min(function(**rest, **{argument: noise}, **own, **seeded).pvalue) <= LEVEL)

    return errs


def in_tertiles(adjust: str, study: Columns, design: Design, rng: Rng) -> bool:
    """All pairs of three bands, whose edges come from a measurement that leans on the group."""
    bands = fs.Cut(rng.normal(size=study["time"].size) + 2 * study["group"], quantiles=3)
    found = fs.pairwise_logrank(**study | {"group": bands}, adjust=adjust)
    return bool(found.adjusted_pvalue.min() <= LEVEL)


def uncensored_f(study: Columns, design: Design, rng: Rng) -> bool:
    time = rng.exponential(size=study["time"].size)
    return fs.cox_f_test(time, time > 0, study["group"]).pvalue <= LEVEL


@cache
def area(design: Design, start: float = 0.0) -> float:
    steps = np.arange(start, design.tau, 0.25)
    return integrate.quad(design.survival, start, design.tau, points=steps)[0]


@cache
def quantile(design: Design) -> float:
    return round(optimize.bisect(lambda t: design.survival(t) - 1 + design.quantile, 0, 9), 9)


def curve(conf_type: str, study: Columns, design: Design, rng: Rng) -> bool:
    found = fs.kaplan_meier(**study, conf_type=conf_type).at(design.time)
    return missed(found, design.survival(design.time))


def hazard(conf_type: str, study: Columns, design: Design, rng: Rng) -> bool:
    found = fs.nelson_aalen(**study, conf_type=conf_type).at(design.time)
    return missed(found, -math.log(design.survival(design.time)))


def life_table(study: Columns, design: Design, rng: Rng) -> bool:
    found = fs.life_table(**study, breaks=design.time * np.array([0, 0.5, 1, 100]))
    return missed(found, design.survival(design.time))


def band(kind: str, conf_type: str, study: Columns, design: Design, rng: Rng) -> bool:
    found = fs.kaplan_meier(**study, conf_type=conf_type)[study["group"].max()].bands(kind)
    truth = design.survival(found.time)
    return bool(((found.lower > truth) | (found.upper < truth)).any())


def compare(field: str, study: Columns, design: Design, rng: Rng) -> bool:
    return missed(getattr(fs.kaplan_meier(**study).compare(design.time), field), field == "ratio")


def rmst(field: str, study: Columns, design: Design, rng: Rng) -> bool:
    design = design._replace(tau=tau_of(study, design))
    found = fs.rmst(**study, tau=design.tau)
    return missed(getattr(found, field), field == "ratio") if field else missed(found, area(design))


def residual_life(study: Columns, design: Design, rng: Rng) -> bool:
    design, start = design._replace(tau=tau_of(study, design)), design.time / 2
    found = fs.kaplan_meier(**study).mean_residual_life(start, tau=design.tau)
    return missed(found, area(design, start) / design.survival(start))


def doubled_hazard(study: Columns, design: Design, rng: Rng) -> bool:
    """Halving a group's exponential times doubles its hazard."""
    scale = np.where(study["group"] == study["group"].max(), 0.5, 1)
    moved = {name: study[name] * scale for name in ("time", "entry") if name in study}
    return missed(fs.hazard_ratio(**study | moved), 2)


def bootstrap(statistic: str, method: str, study: Columns, design: Design, rng: Rng) -> bool:
    design = design._replace(tau=tau_of(study, design))
    own, truth = {
        "quantile": ({"p": design.quantile}, quantile(design)),
        "survival": ({"times": design.time}, design.survival(design.time)),
        "rmst": ({"tau": design.tau, "contrast": "difference"}, 0),
        "hazard_ratio": ({}, 1),
    }[statistic]
    draws = 2000 if statistic == "quantile" and method == "percentile" else DRAWS  # its default
    found = fs.bootstrap(
        **study, statistic=statistic, method=method, n_resamples=draws, rng=rng, **own
    )
    return missed(found, truth)


def scan(method: str, study: Columns, design: Design, rng: Rng) -> bool:
    rest = {name: values for name, values in study.items() if name != "group"}
    return bool(fs.scan(**rest, features=study["group"][:, None], method=method).pvalue[0] <= LEVEL)


def single_arm(alternative: str, study: Columns, design: Design, rng: Rng) -> bool:
    found = fs.one_sample_logrank(**study, expected=fs.Exponential(rate=1), alternative=alternative)
    return bool(found.pvalue[-1] <= LEVEL)


def single_arm_limits(study: Columns, design: Design, rng: Rng) -> bool:
    return missed(fs.one_sample_logrank(**study, expected=fs.Exponential(rate=1)), 1)


FH = fs.FlemingHarrington
METHODS = {
    "`logrank`": Method(test(fs.logrank)),
    "Gehan's weight": Method(test(fs.logrank, weight="gehan")),
    "Peto-Prentice": Method(test(fs.logrank, weight="peto-prentice")),
    "Fleming-Harrington (0, 1)": Method(test(fs.logrank, weight=FH(0, 1))),
    "`Modest(0.5)`": Method(test(fs.logrank, weight=fs.Modest(0.5))),
    "one-sided": Method(test(fs.logrank, alternative="greater")),
    '`variance="robust"`': Method(test(fs.logrank, variance="robust")),
    '`variance="xie-liu"`': Method(test(fs.logrank, variance="xie-liu")),
    "`trend_test`": Method(test(fs.trend_test)),
    "`pairwise_logrank`": Method(test(fs.pairwise_logrank, "adjusted_pvalue")),
    "`pooled=True`": Method(test(fs.pairwise_logrank, "adjusted_pvalue", pooled=True)),
    "Hochberg's adjustment": Method(partial(in_tertiles, "hochberg")),
    "Šidák's adjustment": Method(partial(in_tertiles, "sidak")),
    "`maxcombo`": Method(test(fs.maxcombo), 2),
    "one-sided maximum": Method(test(fs.maxcombo, alternative="greater"), 2),
    "`renyi_test`": Method(test(fs.renyi_test)),
    "`linear_rank_test`": Method(test(fs.linear_rank_test)),
    "`exponential_test`": Method(test(fs.exponential_test), skips="E"),
    "`cox_f_test`, uncensored": Method(uncensored_f, skips="DEGHIJKLMNOPQR"),
    "`covariate_test`": Method(of_noise(fs.covariate_test, "covariates")),
    "Wilcoxon scores": Method(of_noise(fs.covariate_test, "covariates", scores="wilcoxon")),
    "`best_cutpoint`": Method(of_noise(fs.best_cutpoint, "marker")),
    "by its formula": Method(of_noise(fs.best_cutpoint, "marker", method="asymptotic")),
    "`permutation_test`": Method(test(fs.permutation_test)),
    "linear statistic": Method(test(fs.permutation_test, statistic="linear")),
    '`scan(method="auto")`': Method(partial(scan, "auto")),
    "`hazard_ratio`": Method(test(fs.hazard_ratio)),
    "its limits, at a ratio of 2": Method(doubled_hazard, skips="EG"),
    "its `ph_pvalue`": Method(test(fs.hazard_ratio, "ph_pvalue")),
    "`kaplan_meier`": Method(partial(curve, "log-log")),
    "log limits": Method(partial(curve, "log")),
    "plain limits": Method(partial(curve, "plain")),
    "`km.quantile`": Method(
        lambda s, d, _: missed(fs.kaplan_meier(**s).quantile(d.quantile), quantile(d))
    ),
    "Hall-Wellner band": Method(partial(band, "hall-wellner", "log-log"), 4),
    "equal-precision band": Method(partial(band, "equal-precision", "log-log")),
    "with log limits": Method(partial(band, "equal-precision", "log")),
    "with plain limits": Method(partial(band, "equal-precision", "plain")),
    "`km.compare`, difference": Method(partial(compare, "difference")),
    "`km.compare`, ratio": Method(partial(compare, "ratio")),
    "`km.mean_residual_life`": Method(residual_life),
    "`nelson_aalen`": Method(partial(hazard, "log"), skips="E"),
    "its plain limits": Method(partial(hazard, "plain"), skips="E"),
    "`life_table`": Method(life_table, skips="E"),
    "`rmst`": Method(partial(rmst, "")),
    "`rmst`, difference": Method(partial(rmst, "difference")),
    "`rmst`, ratio": Method(partial(rmst, "ratio")),
    "`event_rate`": Method(lambda s, d, _: missed(fs.event_rate(**s), 1), skips="E"),
    "`bootstrap`, quantile": Method(partial(bootstrap, "quantile", "percentile"), 4),
    "quantile, basic": Method(partial(bootstrap, "quantile", "basic"), 2),
    "survival, normal": Method(partial(bootstrap, "survival", "normal"), 2),
    "rmst difference, basic": Method(partial(bootstrap, "rmst", "basic"), 2),
    "hazard ratio": Method(partial(bootstrap, "hazard_ratio", "percentile"), 10),
}
METHODS |= {
    "`one_sample_logrank`, a distribution": Method(partial(single_arm, "two-sided"), skips="E"),
    "one sample, greater": Method(partial(single_arm, "greater"), skips="E"),
    "one sample, less": Method(partial(single_arm, "less"), skips="E"),
    "one sample, limits of `smr`": Method(single_arm_limits, skips="E"),
}
RARE = 0.1  # of the first cause's usual share
METHODS |= {
    "`cumulative_incidence`": Method(partial(competing.curve, {}, 1)),
    "incidence, log limits": Method(partial(competing.curve, {"conf_type": "log"}, 1)),
    "incidence, plain limits": Method(partial(competing.curve, {"conf_type": "plain"}, 1)),
    "incidence, Aalen's variance": Method(partial(competing.curve, {"variance": "aalen"}, 1)),
    "incidence, rare cause": Method(partial(competing.curve, {}, RARE)),
    "incidence, rare, log limits": Method(partial(competing.curve, {"conf_type": "log"}, RARE)),
    "incidence, rare, plain limits": Method(partial(competing.curve, {"conf_type": "plain"}, RARE)),
    "incidence, difference": Method(partial(competing.contrast, "compare", "difference", 1)),
    "incidence, ratio": Method(partial(competing.contrast, "compare", "ratio", 1)),
    "incidence, rare, difference": Method(
        partial(competing.contrast, "compare", "difference", RARE)
    ),
    "`time_lost`": Method(partial(competing.lost, {}, 1)),
    "time lost, log limits": Method(partial(competing.lost, {"conf_type": "log"}, 1)),
    "time lost, plain limits": Method(partial(competing.lost, {"conf_type": "plain"}, 1)),
    "time lost, Aalen's variance": Method(partial(competing.lost, {"variance": "aalen"}, 1)),
    "time lost, rare cause": Method(partial(competing.lost, {}, RARE)),
    "time lost, difference": Method(partial(competing.contrast, "time_lost", "difference", 1)),
    "time lost, rare, difference": Method(
        partial(competing.contrast, "time_lost", "difference", RARE)
    ),
    "time lost, ratio": Method(partial(competing.contrast, "time_lost", "ratio", 1)),
    "`gray_test`": Method(partial(competing.gray, {}, 1)),
    "Gray, `rho=1`": Method(partial(competing.gray, {"rho": 1}, 1)),
    "Gray, `rho=-1`": Method(partial(competing.gray, {"rho": -1}, 1)),
    "Gray, greater": Method(partial(competing.gray, {"alternative": "greater"}, 1)),
    "Gray, less": Method(partial(competing.gray, {"alternative": "less"}, 1)),
    "Gray, rare cause": Method(partial(competing.gray, {}, RARE)),
    "Gray, rare, greater": Method(partial(competing.gray, {"alternative": "greater"}, RARE)),
    "Gray, an eighth die each time": Method(
        partial(competing.gray_on_coarse_times, 0.13), skips="DENOPQ"
    ),
    "Gray, two thirds die each time": Method(
        partial(competing.gray_on_coarse_times, 1.1), skips="DENOPQR"
    ),
    "Gray, unequal rivals": Method(competing.gray_with_unequal_rivals, skips="EGHIJKLMNOPQ"),
    "bootstrap incidence": Method(partial(competing.bootstrap, "incidence", "percentile", 1), 2),
    "bootstrap incidence, rare, basic": Method(
        partial(competing.bootstrap, "incidence", "basic", RARE), 4
    ),
    "bootstrap time lost, normal": Method(
        partial(competing.bootstrap, "time_lost", "normal", 1), 2
    ),
}
MODELS = {
    "`cox`, a coefficient": Method(partial(regression.test, "pvalue", {})),
    "cox, Breslow's ties": Method(partial(regression.test, "pvalue", {"ties": "breslow"})),
    "cox, likelihood ratio": Method(partial(regression.test, "lr_pvalue", {})),
    "cox, Wald test": Method(partial(regression.test, "wald_pvalue", {})),
    "cox, score test": Method(partial(regression.test, "score_pvalue", {})),
    "cox, joint test of a label": Method(regression.joint),
    "cox, limits at a ratio of 2": Method(regression.limits, skips="EG"),
    "cox, `ph_test`": Method(partial(regression.drift, "km", "global_pvalue")),
    "cox, one covariate's drift in time": Method(partial(regression.drift, "identity", "pvalue")),
    "cox, drift in log time": Method(partial(regression.drift, "log", "global_pvalue")),
    "cox, `concordance`": Method(regression.concordance, skips="DEFNOPR"),
    "cox, `survival`": Method(partial(regression.curve, "log-log")),
    "cox, survival, log limits": Method(partial(regression.curve, "log")),
    "cox, survival, plain limits": Method(partial(regression.curve, "plain")),
    "cox, `standardized`": Method(regression.standardized, skips="EG"),
    "cox, `scan` as groups": Method(partial(regression.scan, "groups")),
    "cox, `scan` as a dose": Method(partial(regression.scan, "dose")),
    "`fine_gray`, a coefficient": Method(partial(regression.subdistribution, "pvalue", 1)),
    "fine_gray, rare cause": Method(partial(regression.subdistribution, "pvalue", RARE)),
    "fine_gray, Wald test": Method(partial(regression.subdistribution, "wald_pvalue", 1)),
    "fine_gray, score test": Method(partial(regression.subdistribution, "score_pvalue", 1)),
    "fine_gray, `ph_test`": Method(regression.subdistribution_drift),
    "fine_gray, `incidence`": Method(partial(regression.incidence, False)),
    "fine_gray, `standardized`": Method(partial(regression.incidence, True)),
}
METHODS |= {name: own._replace(cost=2) for name, own in MODELS.items()}
