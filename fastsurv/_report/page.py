"""A self-contained HTML page. All text passes through ``text``, so it stays text."""

import base64
import html
import re
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from itertools import pairwise
from typing import Any

from fastsurv._errors import HEARD, QUOTED, InputError
from fastsurv._plots.picture import picture
from fastsurv._results import Result, format_value

_STYLE = """
body { font: 15px/1.5 system-ui, sans-serif; color: #1a1a1a; background: #fff;
       max-width: 54rem; margin: 2rem auto; padding: 0 1rem; overflow-wrap: anywhere }
h1 { font-size: 1.6rem; line-height: 1.25 }
h2 { font-size: 1.15rem; margin: 2.2rem 0 .6rem; border-bottom: 1px solid #bbb }
figure { margin: 1.2rem 0 } figcaption { font-weight: 600; margin-bottom: .3rem }
figure > div { overflow-x: auto } img { display: block; max-width: 100% }
table { border-collapse: collapse; font-variant-numeric: tabular-nums }
th, td { padding: .25rem .55rem; text-align: right; border-bottom: 1px solid #e2e2e2 }
thead th { border-bottom-color: #888; vertical-align: bottom; overflow-wrap: normal }
td { overflow-wrap: normal } td span { white-space: nowrap }
tbody th { font-weight: normal } tr > :first-child { text-align: left; padding-left: 0 }
th.long { min-width: 9rem; overflow-wrap: anywhere } th.short { overflow-wrap: normal }
dl { display: grid; grid-template-columns: max-content 1fr; gap: .1rem 1rem }
dt { font-weight: 600 } dd { margin: 0 }
pre { white-space: pre-wrap; background: #f4f4f4; padding: .6rem .8rem; font-size: .85rem }
.small { font-size: .87rem; color: #444; margin: .3rem 0 }
.caution { background: #fff6df; border-left: 4px solid #e69f00; padding: .5rem .8rem }
@media screen and (max-width: 32rem) {
  table { font-size: 11.5px } th, td { padding: .25rem .25rem } th.long { min-width: 6rem }
}
@page { margin: 16mm }
@media print {
  html { font-size: 13px } body { font-size: 1rem; margin: 0; padding: 0; max-width: none }
  figure > div { overflow: visible } img { max-width: 14cm; max-height: 21cm; object-fit: contain }
  figure, tr, pre, .caution { break-inside: avoid } h2, figcaption { break-after: avoid }
}
"""
_LONG = 14  # characters, past which a label may break anywhere
_ADVICE = (
    r"(?i)\w[_=]|^\W*(use|give|pass|leave)\b|\b(horizon|logrank|as a mapping|(with|use) where)\b"
)


def without_advice(message: str) -> str:
    """Up to the first later clause that speaks of the call: the reader cannot act on that."""
    masked = re.sub(QUOTED, lambda own: "?" * len(own[0]), message)
    ends = [own.start() for own in re.finditer(r"[.;] ", masked)] + [len(masked)]
    advice = (lo for lo, hi in pairwise(ends) if re.search(_ADVICE, masked[lo:hi]))
    return message[: next(advice, None)].rstrip(".")


def text(value: object) -> str:
    return html.escape(format_value(value))


class Page:
    """``parts`` are the results that it shows, and ``methods`` the sentences on them."""

    def __init__(self) -> None:
        self.parts: dict[str, Result | list[Result]] = {}
        self.methods: list[str] = []
        self.cautions: list[str] = []
        self.own_unit: str | None = None  # which warnings speak in, if the page shows another
        self._body: list[str] = []
        self._n_tables = self._n_figures = 0

    @contextmanager
    def section(self, heading: str) -> Iterator[None]:
        """What the methods warn of within it stands at its end, unless it has been said."""
        heard: list[str] = []
        token = HEARD.set(heard)
        self._body.append(f"<section><h2>{text(heading)}</h2>")
        try:
            yield
        finally:
            HEARD.reset(token)
        for message in [own for own in dict.fromkeys(heard) if own not in self.cautions]:
            self.cautions.append(message)
            message = without_advice(message)
            has_time = re.search(r"\b(at|after|before|from|time|until) \d", message)
            unit = f" Times here are in {self.own_unit}." if has_time and self.own_unit else ""
            self.paragraph(f"Caution: {message}.{unit}", "caution")
        self._body.append("</section>")

    @contextmanager
    def unless_refused(self, part: str) -> Iterator[None]:
        """A part that was not asked for must not keep back the others."""
        try:
            yield
        except InputError as error:
            self.paragraph(f"{part}: {without_advice(str(error))}.", "small")

    def paragraph(self, words: str, kind: str = "") -> None:
        self._body.append(f'<p class="{kind}">{text(words)}</p>')

    def code(self, lines: Sequence[str]) -> None:
        self._body.append("<pre>" + "\n".join(map(text, lines)) + "</pre>")

    def table(self, caption: str, columns: Mapping[str, Sequence[str]], note: str = "") -> None:
        self._n_tables += 1
        head = "".join(
            f'<th scope="col">{text(name).replace("% CI", "%&nbsp;CI")}</th>' for name in columns
        )
        rows = (
            f'<tr><th scope="row" class="{"long" if len(name) > _LONG else "short"}">{text(name)}'
            f"</th>{''.join(map(_cell, cells))}</tr>"
            for name, *cells in zip(*columns.values(), strict=True)
        )
        table = f"<table><thead><tr>{head}</tr></thead><tbody>{''.join(rows)}</tbody></table>"
        self._figure(f"Table {self._n_tables}. {caption}", table, note)

    def figure(self, caption: str, draw: Callable[[], Any], note: str = "") -> None:
        with self.unless_refused("No figure is drawn"):
            data = base64.b64encode(picture(draw, "svg", "default")).decode()
            image = f'<img alt="{text(caption)}" src="data:image/svg+xml;base64,{data}">'
            self._n_figures += 1
            self._figure(f"Figure {self._n_figures}. {caption}", image, note)

    def _figure(self, caption: str, content: str, note: str) -> None:
        note = note and f'<p class="small">{text(note)}</p>'
        self._body.append(
            f"<figure><figcaption>{text(caption)}</figcaption><div>{content}</div>{note}</figure>"
        )

    def html(self, title: str, facts: Mapping[str, str]) -> str:
        listed = "".join(f"<dt>{text(k)}</dt><dd>{text(v)}</dd>" for k, v in facts.items())
        body = "\n".join(self._body)
        return f"""<!DOCTYPE html>
<html lang="en"><head><meta charset="utf-8">
<meta name="viewport" content="width=device-width, initial-scale=1">
<meta http-equiv="Content-Security-Policy"
      content="default-src 'none'; img-src data:; style-src 'unsafe-inline'">
<title>{text(title)}</title><style>{_STYLE}</style></head>
<body><h1>{text(title)}</h1><dl>{listed}</dl>
{body}
</body></html>
"""


def _cell(words: str) -> str:
    """It may break only between an estimate and its limits."""
    estimate, bracket, rest = words.partition(" (")
    limits = bracket and f" <span>({text(rest)}</span>"
    return f"<td><span>{text(estimate)}</span>{limits}</td>"
