"""One self-contained HTML page about a comparison."""

import base64
import html
import warnings
from collections.abc import Mapping, Sequence
from typing import Any

import fastsurv as fs
from fastsurv._plots.picture import picture
from fastsurv._plots.style import MAX_CURVES
from fastsurv._results import Result, format_pvalue, format_value, html_table
from fastsurv._stat_tests.variances import variance_note

_STYLE = """
body { font: 15px/1.5 system-ui, sans-serif; color: #1a1a1a; background: #fff;
       max-width: 54rem; margin: 2rem auto; padding: 0 1rem; overflow-wrap: break-word }
h1 { font-size: 1.6rem } h2 { font-size: 1.15rem; margin: 2rem 0 0; border-bottom: 1px solid #bbb }
section { overflow-x: auto } img { width: 100% }
table { border-collapse: collapse; font-variant-numeric: tabular-nums }
th, td { padding: .25rem .6rem; text-align: right; border-bottom: 1px solid #e2e2e2 }
th:first-child, td:first-child, #input th, #input td { text-align: left }
.caution { background: #fff6df; border-left: 4px solid #e69f00; padding: .5rem .8rem }
@media print { section { break-inside: avoid } }
"""


def report(
    table: fs.RiskTable,
    wanted: Sequence[Mapping[str, Any]],
    baseline: Any,
    limits: Mapping[str, Any],
    run: Mapping[str, Any],
    settings: Mapping[str, str],
    cautions: Sequence[warnings.WarningMessage],
) -> tuple[str, dict[str, Any]]:
    """The page, and its results for JSON. ``wanted`` has the options of each log-rank test.

    ``cautions`` grows as the methods warn.
    """
    km = fs.kaplan_meier(table.without_strata(), **limits, **run)
    results: dict[str, Any] = {"summary": km.summary().to_dict()}
    results |= {"n_dropped": table.n_dropped, "n_excluded": table.n_excluded}
    sections = {"Groups": _readable(km.summary())}
    pvalue: bool | float = False
    if len(table.groups) > 1:
        tests = [fs.logrank(table, **own, **run) for own in wanted]
        results["tests"], pvalue = [test.to_dict() for test in tests], tests[0].pvalue
        columns = {
            "weight": [test.weight for test in tests],
            "chi-square": [test.statistic for test in tests],
            "df": [test.df for test in tests],
            "p": [format_pvalue(test.pvalue, test.log10_pvalue) for test in tests],
        }
        title = "Log-rank tests" + (
            f", within {len(table.strata):,} strata" if table.strata else ""
        )
        title += variance_note(tests[0].variance_type)
        counts = {
            "group": table.groups,
            "observed": tests[0].observed,
            "expected": tests[0].expected,
        }
        sections["Tests"] = _table(title, columns) + _table("Events", counts)
        level = {name: value for name, value in limits.items() if name == "conf_level"}
        ratio = fs.hazard_ratio(table, baseline=baseline, **level, **run)
        results["hazard_ratio"], sections["Hazard ratio"] = ratio.to_dict(), _readable(ratio)

    curves = _paragraph(f"Not drawn: more than {MAX_CURVES} curves cannot be told apart.")
    if len(table.groups) <= MAX_CURVES:
        image = base64.b64encode(picture(lambda: km.plot(pvalue=pvalue), "svg")).decode()
        curves = f'<img alt="Kaplan-Meier curves" src="data:image/svg+xml;base64,{image}">'
        curves += _paragraph("The curves pool the strata; the tests compare within them.") * bool(
            table.strata
        )
    facts = {
        **settings,
        "records analysed": f"{table.n.sum():,}",
        "rows left out": f"{table.n_dropped:,}",
        "rows excluded on purpose": f"{table.n_excluded:,}",
    }
    facts["version"] = f"fastsurv {fs.__version__}"
    rows = "".join(
        f"<tr><th>{html.escape(k)}</th><td>{html.escape(format_value(v))}</td></tr>"
        for k, v in facts.items()
    )
    sections = {"Curves": curves, **sections, "Input": f'<p></p><table id="input">{rows}</table>'}
    notes = "".join(
        _paragraph(text, "caution") for text in dict.fromkeys(str(c.message) for c in cautions)
    )
    heading = html.escape(
        format_value("Survival" + (f" by {settings['--group']}" if "--group" in settings else ""))
    )
    body = "\n".join(
        f"<section><h2>{name}</h2>{content}</section>" for name, content in sections.items()
    )
    page = f"""<!DOCTYPE html>
<html lang="en"><head><meta charset="utf-8">
<meta name="viewport" content="width=device-width, initial-scale=1">
<meta http-equiv="Content-Security-Policy"
      content="default-src 'none'; img-src data:; style-src 'unsafe-inline'">
<title>{heading}</title><style>{_STYLE}</style></head>
<body><h1>{heading}</h1>{notes}
{body}
</body></html>
"""
    return page, results


def _readable(result: Result) -> str:
    columns = {name.replace("_", " "): values for name, values in result._printed().items()}
    return _table(result._title(), columns) + "".join(map(_paragraph, result._notes()))


def _table(title: str, columns: Mapping[str, Any]) -> str:
    rows = [list(map(format_value, row)) for row in zip(*columns.values(), strict=True)]
    return _paragraph(title) + html_table([list(columns), *rows])


def _paragraph(text: str, kind: str = "") -> str:
    return f'<p class="{kind}">{html.escape(text)}</p>'
