"""``verify`` for scans and trials: the reference rebuilds their first draws."""

from dataclasses import replace
from typing import Any

from fastsurv._studies.generate import draw_noise, trial_blocks
from fastsurv._studies.scanner import Scanner
from fastsurv._verify.compare import compare
from fastsurv._verify.twins import Call

_SHUFFLES, _TRIALS = 2, 3


def audit_scan(call: Call, result: Any) -> None:
    given, replays = call.given, []
    if result._study is not None:
        compare(call.name, result, result._study.told(call).twin("adjusted_scan", audit=result))
        return
    if given["adjust"] == "westfall-young":
        scanner = Scanner(
            call.request(), *(given[n] for n in ("features", "weight", "alternative", "variance"))
        )
        draws = scanner.shuffles(call.seed, slice(0, min(_SHUFFLES, given["n_resamples"])))
        replays = [(rows, scanner.log_pvalues(rows)) for rows in draws]
    compare(call.name, result, call.twin(audit=(result, replays)))


def _first_trials(call: Call) -> list[Any]:
    from fastsurv.reference.trials import one_trial

    trial = call.given["trial"]
    first = trial_blocks(trial, min(_TRIALS, call.given["n_simulations"]))[0]
    return [
        one_trial(trial, *own) for own in zip(*draw_noise(trial, call.seed, first)[:4], strict=True)
    ]


def audit_simulation(call: Call, result: Any) -> None:
    for i, twin in enumerate(_first_trials(call)):
        one = replace(result, **{name: values[i] for name, values in result._fields().items()})
        compare(f"simulate[{i}]", one, twin)


def audit_power(call: Call, result: Any) -> None:
    compare(call.name, result, call.twin(audit=(result, _first_trials(call))))
