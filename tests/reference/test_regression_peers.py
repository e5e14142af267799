"""Regression against R's survival and cmprsk, on the survival package's own data."""

import numpy as np
import pytest
from samples import cohort, with_causes

import fastsurv as fs

# For each data set: its time, event and covariates; and what else it has, or is given.
SETS = {
    "lung": ("time", "status == 2", "age sex ph.ecog", {}),
    "veteran": ("time", "status", "trt celltype karno age", {}),
    "ovarian": ("futime", "fustat", "age rx", {}),
    "pbc": ("time", "status == 2", "age log(bili) edema sex", {"strata": "stage"}),
    "colon": ("time", "status", "rx nodes age", {"strata": "etype", "cluster": "id"}),
    "heart": ("stop", "event", "age year surgery transplant", {"entry": "start"}),
    "cgd": ("tstop", "status", "treat age inherit", {"entry": "tstart", "cluster": "id"}),
    "bladder2": (
        "stop",
        "event",
        "rx size number",
        {"entry": "start", "strata": "enum", "cluster": "id"},
    ),
    "kidney": ("time", "status", "age sex disease", {"cluster": "id"}),
    "retinopathy": ("futime", "status", "trt risk type", {"cluster": "id", "sample_weight": "age"}),
    "nwtco": ("edrel", "rel", "factor(stage) histol age", {"sample_weight": "1 + 3 * !rel"}),
    "gbsg": ("rfstime", "status", "hormon size pgr", {"offset": "log(nodes) / 2"}),
    "flchain": (
        "age + futime + 1",
        "death",
        "sex kappa mgus",
        {"entry": "age", "strata": "sample.yr"},
    ),
    "rats": ("time", "status", "rx", {"strata": "litter"}),
}
IN_R = {
    "strata": "+ strata(strata)",
    "offset": "+ offset(offset)",
    "cluster": ", cluster=cluster",
    "sample_weight": ", weights=sample_weight / mean(sample_weight), robust=TRUE",
}


def agree(ours, theirs, atol=1e-9):
    np.testing.assert_allclose(np.ravel(ours), np.ravel(np.array(theirs, float)), 1e-7, atol)


@pytest.mark.parametrize("ties", ["efron", "breslow"])
@pytest.mark.parametrize("name", SETS)
def test_cox(r, name, ties):
    time, event, listed, options = SETS[name]
    x = {f"x{i}": own for i, own in enumerate(listed.split())}
    columns = ", ".join(
        f"{k}={v}" for k, v in ({"time": time, "event": event} | x | options).items()
    )
    rest = "".join(IN_R[own] for own in IN_R if own in options)
    found = r(f"""d <- na.omit(with({name}, data.frame({columns})))
        fit <- coxph(Surv({"entry, " * ("entry" in options)}time, event) ~ {" + ".join(x)} {rest},
            data=d, ties="{ties}", eps=1e-12,
            toler.chol=1e-14, iter.max=50, timefix=FALSE, model=TRUE)
        pairs <- concordance(fit, timefix=FALSE{", cluster=d$cluster" * ("cluster" in options)})
        curve <- survfit(fit, newdata=d[1, ])
        list(d=d, levels=lapply(Filter(is.factor, d), levels), coef=unname(coef(fit)),
            var=vcov(fit), loglik=fit$loglik, wald=fit$wald.test,
            score=if (is.null(fit$rscore)) fit$score else fit$rscore[1],
            zph=cox.zph(fit)$table[, 1], pairs=c(pairs$concordance, sqrt(pairs$var)),
            martingale=unname(resid(fit)), deviance=unname(resid(fit, "deviance")),
            scores=unname(resid(fit, "score")), schoenfeld=unname(resid(fit, "schoenfeld")),
            time=curve$time, surv=curve$surv, error=curve$surv * curve$std.err)""")
    import pandas as pd

    data = pd.DataFrame(found["d"])
    for column, levels in dict(found["levels"] or {}).items():
        data[column] = pd.Categorical(data[column], levels)
    fit = fs.cox("time", "event", list(x), data=data, ties=ties, **{own: own for own in options})
    agree(fit.coef, found["coef"])
    agree(fit.covariance, found["var"], 1e-7 * fit.std_error.min() ** 2)
    agree([fit.null_loglik, fit.loglik, fit.score_statistic], [*found["loglik"], found["score"]])
    agree(fit.wald_statistic, found["wald"])
    agree([fit.concordance().estimate, fit.concordance().std_error], found["pairs"])
    for kind, key in (
        ("martingale",) * 2,
        ("deviance",) * 2,
        ("score", "scores"),
        ("schoenfeld",) * 2,
    ):
        agree(fit.residuals(kind), found[key], 1e-7)
    curve = fit.survival(data[:1], times=found["time"])
    agree(curve.survival, found["surv"])
    if fit.variance_type == "model":  # R's are not robust
        agree(curve.std_error, found["error"])
        agree([*fit.ph_test().statistic, fit.ph_test().global_statistic], found["zph"])


@pytest.mark.parametrize("cause", [1, 2])
@pytest.mark.parametrize(
    "columns",
    [
        "with(mgus2, data.frame(time=ifelse(pstat, ptime, futime), "
        "cause=ifelse(pstat, 1, 2 * death), age, male=1 * (sex == 'M')))",
        "with(pbc, data.frame(time, cause=status, age, bili=log(bili)))",
        "with(transplant, data.frame(time=futime + 1, cause=as.integer(event) - 1, year, age))",
    ],
    ids=["mgus2", "pbc", "transplant"],
)
def test_fine_gray(r, columns, cause):
    """With no time of 0, at which crr counts censoring as earlier than the events."""
    found = r(
        f"""d <- na.omit({columns}); x <- scale(as.matrix(d[3:4]), scale=FALSE); d[3:4] <- x
        fit <- crr(d$time, d$cause, x, failcode={cause}, gtol=1e-12, maxiter=50)
        list(d=d, coef=unname(fit$coef), var=fit$var, loglik=c(fit$loglik.null, fit$loglik),
            curve=t(unclass(predict(fit, x[1, ]))))""",
        ["cmprsk"],
    )
    data, names = found["d"], list(found["d"])[2:4]
    fit = fs.fine_gray("time", "cause", names, data=data, cause=cause)
    agree([*fit.coef, fit.null_loglik, fit.loglik], found["coef"] + found["loglik"])
    agree(fit.covariance, found["var"], 1e-13)
    times, incidence = found["curve"]
    agree(fit.incidence([data[name][0] for name in names], times=times).incidence, incidence)


def test_adjusted_scan(r):
    own, g = cohort(300, "strata", "entry"), with_causes(np.ones(300, int), 3) - 1
    x = own.pop("covariates")
    found = r(
        """null <- coxph(Surv(entry, time, event) ~ age + stage + strata(strata), d, eps=1e-11)
        at <- function(f, k) coxph(update(formula(null), f), d,
            init=c(coef(null), rep(0, k)), iter.max=0)$score
        c(at(~ . + g, 1), at(~ . + factor(g), 2))""",
        **own, **x, g=g,
    )  # fmt: skip
    x.pop("smoker")
    agree(
        [fs.scan(**own, features=g, covariates=x, coding=c).statistic for c in ("dose", "groups")],
        found,
    )
