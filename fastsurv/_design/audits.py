"""``verify`` for trials: the reference rebuilds their first draws."""

from dataclasses import replace
from typing import Any

from fastsurv._design.generate import draw_noise, trial_blocks
from fastsurv._verify.compare import compare
from fastsurv._verify.twins import Call

_TRIALS = 3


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
