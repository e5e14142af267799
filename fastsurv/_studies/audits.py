"""``verify`` for scans: the reference rebuilds their first draws."""

from typing import Any

from fastsurv._studies.scanner import Scanner
from fastsurv._verify.compare import compare
from fastsurv._verify.twins import Call

_SHUFFLES = 2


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
