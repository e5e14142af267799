"""``verify`` for trials: the reference rebuilds their first draws."""

from dataclasses import replace
from typing import Any

from fastsurv._design.generate import draw_noise, trial_blocks
from fastsurv._design.plan import Rules
from fastsurv._trial import Trial
from fastsurv._verify.compare import compare
from fastsurv._verify.twins import Call

_TRIALS = 3


def _first_noise(call: Call) -> list[Any]:
    trial = call.given["trial"]
    first = trial_blocks(trial, min(_TRIALS, call.given["n_simulations"]))[0]
    return list(zip(*draw_noise(trial, call.seed, first)[:4], strict=True))


def audit_simulation(call: Call, result: Any) -> None:
    from fastsurv.reference.trials import one_trial

    trial, look, look_time = (call.given[name] for name in ("trial", "look", "look_time"))
    for i, noise in enumerate(_first_noise(call)):
        one = replace(result, **{name: values[i] for name, values in result._fields().items()})
        compare(f"simulate[{i}]", one, one_trial(trial, noise, look, look_time))


def audit_power(call: Call, result: Any) -> None:
    compare(call.name, result, call.twin(audit=(result, _first_noise(call))))


def audit_run(trial: Trial, rules: Rules, seed: int, result: Any) -> None:
    given = rules._asdict() | {"trial": trial, "n_simulations": result.n_simulations}
    audit_power(Call("power", given, seed), result)
