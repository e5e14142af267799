"""Live comparisons with R and statsmodels."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from pytest import approx
from samples import BREAST, LEUKAEMIA, registry
from statsmodels.stats.multitest import multipletests

import fastsurv as fs

R_DATA = {
    "lung": "with(lung, data.frame(time, event=status == 2, group=ph.ecog, s=sex))",
    "veteran": "with(veteran, data.frame(time, event=status, group=as.integer(celltype), s=trt))",
    "colon": "with(colon, data.frame(time, event=status, group=as.integer(rx), s=etype))",
    "flchain": "with(flchain, data.frame(time=futime, event=death, group=flc.grp, s=sex))",
    "nafld1": "with(nafld1, data.frame(time=futime, event=status, group=male, s=age %/% 10))",
}


def same(ours, theirs, rtol=1e-9):
    assert_allclose(ours, np.array(theirs, dtype=float), rtol=rtol, atol=1e-12)


def columns(data, **more):
    return dict(zip(("time", "event", "group"), data, strict=True)) | more


@pytest.mark.parametrize("name", R_DATA)
def test_survdiff(r, name):
    found = r(f"""d <- {R_DATA[name]}
        one <- function(f, rho) with(survdiff(f, d, rho=rho),
            list(chisq=chisq, var=var, score=rowSums(as.matrix(obs - exp))))
        formulas <- c(Surv(time, event) ~ group, Surv(time, event) ~ group + strata(s))
        list(d=d, fits=lapply(formulas, function(f) lapply(c(0, 1, 0.5), one, f=f)))""")
    for strata, fits in zip((None, "s"), found["fits"], strict=True):
        for weight, fit in zip(
            ["logrank", *map(fs.FlemingHarrington, (1, 0.5))], fits, strict=True
        ):
            options = {"strata": strata, "weight": weight, "nan_policy": "omit", "verify": True}
            result = fs.logrank("time", "event", "group", data=found["d"], **options)
            same(result.statistic, fit["chisq"])
            same(result.covariance, fit["var"])
            same(result.score, fit["score"])


def test_timefix_is_aeqsurv(r):
    rng = np.random.default_rng(0)
    for scale in (1e-3, 1e4):
        time = (rng.integers(1, 9, 200) + rng.choice([0, 4e-8, 8e-8, 1e-6, 1e-4], 200)) * scale
        merged = r("sort(unique(aeqSurv(Surv(d$time))[, 1]))", time=time)
        same(fs.kaplan_meier(time, time > 0, timefix=True, verify=True).time, merged, 1e-14)


@pytest.mark.parametrize(
    ("weight", "theirs"),
    [("logrank", {}), ("gehan", {"weight_type": "gb"}), ("tarone-ware", {"weight_type": "tw"})],
)
@pytest.mark.parametrize("whole", [False, True])
def test_delayed_entry_against_statsmodels(weight, theirs, whole):
    survdiff = pytest.importorskip("statsmodels.duration.survfunc").survdiff
    time, event, group = registry(3000, 3, whole=whole, effect=0.1)
    entry = np.floor(time * np.random.default_rng(1).choice([0, 0.3, 0.8], 3000))
    expected, _ = survdiff(time, event, group, entry=entry, **theirs)
    same(fs.logrank(time, event, group, entry=entry, weight=weight).statistic, expected)


def test_adjusted_pvalues(r):
    data = registry(400, 5, effect=0.15)
    for ours, theirs in (
        ("holm", "holm"),
        ("bonferroni", "bonferroni"),
        ("benjamini-hochberg", "BH"),
        ("hochberg", "hochberg"),
    ):
        result = fs.pairwise_logrank(*data, adjust=ours)
        same(result.adjusted_pvalue, r(f"p.adjust(d$p, '{theirs}')", p=result.pvalue))


def test_trend_is_the_cox_score_test_without_ties(r):
    data = registry(300, 4, effect=0.1)
    expected = r("coxph(Surv(time, event) ~ I(group^2), d)$score", **columns(data))
    same(fs.trend_test(*data, scores=[0, 1, 4, 9]).statistic, expected)


@pytest.mark.parametrize("conf_type", ["log-log", "log", "plain"])
def test_survfit_quantiles_and_restricted_means(r, conf_type):
    found = r(f"""d <- {R_DATA["veteran"]}
        fit <- survfit(Surv(time, event) ~ group, d, conf.type='{conf_type}')
        list(d=d, fit=unclass(fit)[c('time', 'n.risk', 'surv', 'lower', 'upper',
                                     'std.err', 'cumhaz', 'std.chaz')],
             q=quantile(fit, c(0.25, 0.5)), mean=summary(fit, rmean=150)$table[, 5:6])""")
    given, fit = (
        {"time": "time", "event": "event", "group": "group", "data": found["d"]},
        found["fit"],
    )
    km = fs.kaplan_meier(**given, conf_type=conf_type)
    for ours, theirs in (
        ("time", "time"),
        ("at_risk", "n.risk"),
        ("survival", "surv"),
        ("lower", "lower"),
        ("upper", "upper"),
    ):
        same(getattr(km, ours), fit[theirs])
    same(km.std_error, km.survival * np.array(fit["std.err"], float))
    quantiles = km.quantile([0.25, 0.5])
    for ours, theirs in (("estimate", "quantile"), ("lower", "lower"), ("upper", "upper")):
        same(quantiles[ours].reshape(4, 2), found["q"][theirs])
    mean, hazard = fs.rmst(**given, tau=150), fs.nelson_aalen(**given)
    same(np.column_stack([mean.estimate, mean.std_error]), found["mean"])
    same([hazard.cumulative_hazard, hazard.std_error], [fit["cumhaz"], fit["std.chaz"]])


@pytest.mark.parametrize("delayed", [False, True])
def test_weighted_curves_have_the_robust_variance(r, delayed):
    time, event, _ = registry(150, whole=True)
    rng, time = np.random.default_rng(1), time // 40 + 1
    event[time == time.max()] = False
    w, entry = rng.uniform(0.2, 4, 150), np.floor(time * rng.choice([0, 0.5], 150)) * delayed
    found = r(
        """fit <- survfit(Surv(entry, time, event) ~ 1, d, weights=w, id=seq_along(w),
                       robust=TRUE, influence=TRUE)
        area <- fit$influence.surv %*% diff(pmin(c(fit$time, Inf), 30))
        c(unclass(fit)[c('time', 'surv', 'std.err', 'std.chaz')], area=sqrt(sum(area^2)))""",
        time=time, event=event, w=w, entry=entry,
    )  # fmt: skip
    options = {"sample_weight": w, "entry": entry if delayed else None, "verify": True}
    km = fs.kaplan_meier(time, event, **options).at(found["time"])
    same([km.survival, km.std_error], [found["surv"], found["std.err"]])
    same(fs.nelson_aalen(time, event, **options).at(found["time"]).std_error, found["std.chaz"])
    same(fs.rmst(time, event, tau=30, **options).std_error, found["area"])


@pytest.mark.parametrize("ties", ["efron", "breslow"])
def test_coxph_and_cox_zph(r, ties):
    found = r(f"""d <- {R_DATA["veteran"]}
        d$entry <- floor(d$time * (seq_along(d$time) %% 3) / 4)
        formulas <- c(Surv(time, event) ~ factor(group),
                      Surv(entry, time, event) ~ factor(group) + strata(s))
        lapply(formulas, function(f) {{
            fit <- coxph(f, d, ties='{ties}', model=TRUE, control=coxph.control(eps=1e-11))
            list(d=d, coef=coef(fit), se=sqrt(diag(vcov(fit))), lr=2 * diff(fit$loglik),
                 ph=cox.zph(fit)$table[1, ])
        }})""")
    for fit, options in zip(found, ({}, {"entry": "entry", "strata": "s"}), strict=True):
        result = fs.hazard_ratio("time", "event", "group", data=fit["d"], ties=ties, **options)
        same([np.log(result.estimate), result.std_error], [fit["coef"], fit["se"]], 1e-7)
        same(result.statistic, fit["lr"])
        same([result.ph_statistic, result.ph_df, result.ph_pvalue], fit["ph"], 1e-6)


def test_covariate_test_is_the_cox_score_test(r):
    found = r("""f <- Surv(time, status) ~ karno + age + diagtime + strata(trt)
        list(d=veteran, score=coxph(f, veteran, ties='breslow')$score)""")
    result = fs.covariate_test(
        "time", "status", ["karno", "age", "diagtime"], data=found["d"], strata="trt"
    )
    same(result.joint_statistic, found["score"])


def test_coin(r):
    time, event, group = registry(120, 3, whole=True, effect=0.3)
    data = time // 100, event, group
    found = r(
        """sapply(c('logrank', 'Gehan-Breslow', 'Peto-Peto'), function(type)
            statistic(logrank_test(Surv(time, event) ~ factor(group), d, type=type)))""",
        ["coin"], **columns(data),
    )  # fmt: skip
    same(
        [fs.linear_rank_test(*data, scores=s).statistic for s in ("logrank", "gehan", "peto-peto")],
        found,
    )


def test_mantelhaen(r):
    tables = np.random.default_rng(0).integers(1, 20, (4, 3, 2))
    found = r("mantelhaen.test(array(d$x, c(2, 3, 4)))$statistic", x=tables.ravel())
    same(fs.mantel_haenszel(tables).statistic, found)


@pytest.mark.parametrize(
    ("kind", "method"), [("hall-wellner", "hall-wellner"), ("equal-precision", "epband")]
)
def test_km_ci_bands(r, kind, method):
    """km.ci interpolates a printed table of critical values, so it agrees to a few digits only."""
    time, event, _ = registry(300)
    start, end = np.sort(time[event])[[30, 180]].tolist()
    found = r(
        f"""fit <- km.ci(survfit(Surv(time, event) ~ 1, d), tl={start}, tu={end}, method='{method}')
        data.frame(unclass(fit)[c('time', 'lower', 'upper')])""",
        ["km.ci"], time=time, event=event,
    )  # fmt: skip
    bands = fs.kaplan_meier(time, event, conf_type="plain").bands(kind, start=start, end=end)
    for name in ("lower", "upper"):
        theirs = np.interp(bands.time, found["time"], np.array(found[name], float))
        assert bands[name][1:-1] == approx(theirs[1:-1], abs=5e-4)


def test_survmisc_weights_and_suprema(r):
    found = r(
        """x <- ten(survfit(Surv(time, event) ~ group, d)); comp(x, p=1, q=1)
        list(z=attr(x, 'lrt')$Z, q=attr(x, 'sup')$Q)""",
        ["survMisc"], **columns(BREAST),
    )  # fmt: skip
    weights = {0: "logrank", 1: "gehan", 2: "tarone-ware", 5: fs.FlemingHarrington(1, 1)}
    for i, weight in weights.items():
        same(abs(fs.logrank(*BREAST, weight=weight).z), abs(found["z"][i]))
        same(fs.renyi_test(*BREAST, weight=weight).statistic, found["q"][i])


@pytest.mark.parametrize("data", [BREAST, LEUKAEMIA])
def test_maxcombo_against_mvtnorm(r, data):
    result = fs.maxcombo(*data)
    found = r(
        f"""set.seed(1); z <- rep({result.statistic}, 4)
        1 - pmvnorm(-z, z, corr=matrix(d$x, 4), algorithm=GenzBretz(4e6, 1e-7))[1]""",
        ["mvtnorm"], x=result.correlation.ravel(),
    )  # fmt: skip
    assert result.pvalue == approx(found, rel=1e-3, abs=1e-5)


@pytest.mark.parametrize(("ours", "theirs"), [("sidak", "sidak"), ("hochberg", "simes-hochberg")])
def test_adjustments_against_statsmodels(ours, theirs):
    found = fs.pairwise_logrank(*registry(300, 4, effect=0.15), adjust=ours, verify=True)
    assert found.adjusted_pvalue == approx(multipletests(found.pvalue, method=theirs)[1])
