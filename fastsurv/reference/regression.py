"""Cox and Fine-Gray regression: the estimates and their tests."""

from typing import Any

import numpy as np
from scipy import stats

from fastsurv._errors import InputError
from fastsurv._types import Array
from fastsurv.reference import model_checks, model_curves, tails
from fastsurv.reference.causes import chosen
from fastsurv.reference.covariate_matrix import read_model
from fastsurv.reference.data import Result
from fastsurv.reference.models import Model, loglik, total
from fastsurv.reference.partial_likelihood import Evaluated


class Fitted(Result):
    model: Model
    options: dict[str, Any]

    def ph_test(self, transform: str = "km") -> Result:
        return model_checks.ph_test(self.model, transform)

    def concordance(self) -> Result:
        return model_checks.concordance(self.model, self.conf_level)

    def residuals(self, kind: str = "martingale") -> Array:
        return model_checks.residuals(self.model, kind)

    def residual_rows(self, kind: str) -> Result:
        values = self.residuals(kind)
        size = (
            np.abs(values).max(axis=0, initial=1)
            + (kind[0] == "s") * np.ptp(self.model.x, axis=0).max()
        )
        return Result(
            values=values, slack={"values": size * self.rtol * (1 + 1e3 * (kind == "deviance"))}
        )

    def survival(self, profiles: Any, **given: Any) -> model_curves.Curves:
        each = model_curves.of_profiles(
            self.model, profiles, self.options, given.pop("strata", None)
        )
        return model_curves.Curves.of(self.model, each, False, self.conf_level, **given)

    def incidence(self, profiles: Any, **given: Any) -> model_curves.Curves:
        each = model_curves.of_profiles(
            self.model, profiles, self.options, given.pop("strata", None)
        )
        return model_curves.Curves.of(self.model, each, True, self.conf_level, **given)

    def standardized(self, column: Any, values: Any = None, **given: Any) -> model_curves.Curves:
        each, is_incidence = (
            model_curves.of_levels(self.model, column, values),
            self.model.kind == "rivals",
        )
        return model_curves.Curves.of(self.model, each, is_incidence, self.conf_level, **given)

    def to_dict(self) -> dict[str, Any]:
        return {k: v for k, v in super().to_dict().items() if k not in ("model", "options")}


def cox(
    time: Any,
    event: Any = None,
    covariates: Any = None,
    *,
    ties: str = "efron",
    offset: Any = None,
    baseline: Any = None,
    conf_level: float = 0.95,
    **options: Any,
) -> Fitted:
    data, *rest = read_model(time, event, covariates, offset, baseline, options | {"joins": False})
    found = _described(Model(data, *rest, data.event, ties), conf_level)  # type: ignore[call-arg, arg-type]
    found.ties, found.options = ties, options | {"offset": offset}
    return found


def fine_gray(
    time: Any,
    event: Any = None,
    covariates: Any = None,
    *,
    cause: Any = None,
    offset: Any = None,
    baseline: Any = None,
    conf_level: float = 0.95,
    **options: Any,
) -> Fitted:
    data, *rest = read_model(
        time, event, covariates, offset, baseline, options | {"takes_causes": True}
    )
    wanted = list(range(len(data.causes))) if cause is None else chosen(data.causes, cause)
    if (cause is None and len(wanted) > 1) or (data.entry > (data.start or 0)).any():
        raise InputError("fine_gray needs one cause, and no delayed entry")
    died = data.event & np.isin(data.cause, wanted)
    found = _described(Model(data, *rest, died, "rivals"), conf_level)  # type: ignore[call-arg, arg-type]
    named = tuple(data.causes[i] for i in wanted)
    found.cause = named[0] if len(named) == 1 else named
    found.ties, found.options = "breslow", options | {"offset": offset}
    return found


def _described(model: Model, conf_level: float) -> Fitted:
    data, free, z, noise = model.data, model.free, stats.norm.ppf((1 + conf_level) / 2), model.noise
    own, covariance, spread = np.ix_(free, free), model.inverse, model.null_information
    if model.is_robust:
        covariance = model.sandwich(model.scores() @ model.inverse)
        spread = model.sandwich(model.per_record(model.null, Evaluated.residuals))
        for robust, usual in ((covariance, model.inverse), (spread, model.null_information)):
            robust *= np.outer(*[robust.diagonal() > 1e-20 * usual.diagonal()] * 2)
    known = np.isin(np.arange(model.beta.size), free)
    coef, error = (
        np.where(known, v, np.nan) for v in (model.beta, np.sqrt(covariance.diagonal().clip(0)))
    )
    if not model.is_bounded:
        at_first = model.inverse_of(model.null_information).diagonal()
        unbounded = known & (model.inverse.diagonal() > 1e6 * at_first)
        coef[unbounded], error[unbounded] = np.copysign(np.inf, model.step)[unbounded], np.inf
    with np.errstate(all="ignore"):
        wald = np.where(error == 0, 0, coef / error)
        ratios = {
            "hazard_ratio": np.exp(coef),
            "lower": np.exp(coef - z * error),
            "upper": np.exp(coef + z * error),
        }
    ratio = max(float(2 * (loglik(model.fitted) - loglik(model.null))), 0)
    tests = {
        "lr": (ratio, free.size),
        "wald": tails.quadratic_form(model.beta[free], covariance[own]),
        "score": tails.quadratic_form(total(model.null, Evaluated.score)[free], spread[own]),
    }
    each = [free[model.term[free] == i] for i in range(len(model.covariates))]
    joint = [
        tails.chi_square(*tails.quadratic_form(model.beta[j], covariance[np.ix_(j, j)]))
        for j in each
    ]
    if model.is_robust:  # few owners leave a covariance nearly singular
        noise += 1e-14 * max(
            model_checks.condition(covariance[own]), model_checks.condition(spread[own])
        )
    found = Fitted(
        names=tuple(name for term in model.covariates for name in term.names),
        baselines={term.name: term.baseline for term in model.covariates if term.levels},
        coef=coef,
        std_error=error,
        **ratios,
        z=wald,
        pvalue=2 * stats.norm.sf(np.abs(wald)),
        log10_pvalue=(np.log(2) + stats.norm.logsf(np.abs(wald))) / np.log(10),
        covariance=np.where(known & known[:, None], covariance, np.nan),
        loglik=float(loglik(model.fitted)),
        null_loglik=float(loglik(model.null)),
        df=free.size,
        joint_tests=Result(
            covariate=[term.name for term in model.covariates],
            **{name: [test[name] for test in joint] for name in ("statistic", "df", "pvalue")},
            rtol=noise,
            slack={"pvalue": 1e-6},
        ),
        n=int(data.n_subjects().sum()),
        n_events=int(sum(own.data.count @ own.died for own in model.strata)),
        variance_type="robust" if model.is_robust else "model",
        conf_level=conf_level,
        **data.left_out,
        model=model,
        is_bounded=model.is_bounded,
        rtol=noise,
    )
    usual = np.sqrt(np.maximum(model.inverse.diagonal(), covariance.diagonal()))
    found.slack = {
        "coef": noise * usual,
        "std_error": noise * usual,
        "covariance": noise * np.outer(usual, usual),
    }
    found.slack |= dict.fromkeys(("loglik", "null_loglik"), 1e-9)
    with np.errstate(over="ignore"):
        found.slack |= {
            name: np.nan_to_num(own) * noise * 5 * (1 + usual) for name, own in ratios.items()
        }
    for name, test in tests.items():
        vars(found)[f"{name}_statistic"], vars(found)[f"{name}_pvalue"] = (
            test[0],
            tails.chi_square(*test)["pvalue"],
        )
        found.slack |= {
            f"{name}_statistic": noise + 1e-13 * abs(found.loglik),
            f"{name}_pvalue": 1e-5 * (test[0] < 1),
        }
    found.lr_pvalue = np.nan if model.is_robust else found.lr_pvalue
    return found
