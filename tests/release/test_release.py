"""A program written against a release keeps working.

Each ``.jsonl`` file here is the survey of the commit that it is named after. A value in one changes
only to correct a wrong result, and the commit that changes it says why.
"""

import json
from pathlib import Path

import pytest
from release.survey import observations, observe

RECORDED = [
    pytest.param(*entry, id=f"{path.stem} {entry[0]}")
    for path in sorted(Path(__file__).parent.glob("*.jsonl"))
    for entry in map(json.loads, path.read_text(encoding="utf-8").splitlines())
]
OBSERVATIONS = observations()


def breaks(then, now, where=""):
    """What ``now`` lacks or has changed. It may add keys, and None in ``then`` pins no value."""
    if where.endswith(".parameters"):
        yield from signature_breaks(then, now, where)
    elif isinstance(then, dict) and isinstance(now, dict):
        for key, value in then.items():
            yield from breaks(value, now[key], f"{where}.{key}") if key in now else [f"no {key}"]
    elif isinstance(then, list) and isinstance(now, list) and len(then) == len(now):
        for i, pair in enumerate(zip(then, now, strict=True)):
            yield from breaks(*pair, f"{where}[{i}]")
    elif then is not None:
        # MaxCombo's p-value is an integral good to three digits; round-off moves its points.
        error = 1e-3 if where.startswith("maxcombo") and where.endswith("pvalue") else 1e-8
        near = pytest.approx(then, rel=error, abs=error) if isinstance(then, float) else then
        if type(now) is not type(then) or now != near:
            yield f"{where}: {then!r} became {now!r}"


def signature_breaks(then, now, where):
    by_position = [p for p in then if p[1].startswith("POSITIONAL")]
    if [p[0] for p in now[: len(by_position)]] != [p[0] for p in by_position]:
        yield f"{where}: the positional parameters moved"
    current = {name: (kind, default) for name, kind, default in now}
    for name, kind, default in then:
        own_kind, own_default = current.pop(name, (None, None))
        if own_kind != kind or default not in (None, own_default):
            yield f"{where}: {name} is gone or has changed"
    for name, (kind, default) in current.items():
        if default is None and not kind.startswith("VAR"):
            yield f"{where}: the new parameter {name} has no default"


@pytest.mark.parametrize(("name", "then"), RECORDED)
def test_release_still_holds(name, then):
    assert list(breaks(then, observe(OBSERVATIONS[name]), name)) == []


TIME, WEIGHT = ["time", "POSITIONAL_OR_KEYWORD", None], ["weight", "KEYWORD_ONLY", "'logrank'"]


@pytest.mark.parametrize(
    ("then", "now", "is_break"),
    [
        ({"z": 1.0}, {"z": 1 + 1e-12, "new": 2}, False),
        ({"z": 1.0}, {"z": 1 + 1e-6}, True),
        ({"z": None}, {}, True),
        ({"n": [1, 2]}, {"n": [1.0, 2.0]}, True),
        ({"n": [1, 2]}, {"n": [1]}, True),
        ({"parameters": [TIME]}, {"parameters": [TIME, WEIGHT]}, False),
        ({"parameters": [TIME]}, {"parameters": [TIME, [*WEIGHT[:2], None]]}, True),
        ({"parameters": [TIME]}, {"parameters": [["x", TIME[1], "0"], TIME]}, True),
        ({"parameters": [WEIGHT]}, {"parameters": [[*WEIGHT[:2], "'gehan'"]]}, True),
    ],
)
def test_what_counts_as_a_break(then, now, is_break):
    assert any(breaks(then, now)) == is_break
