"""A made-up study, and a report's tables read back from its HTML."""

import html
import re

import numpy as np
import pandas as pd

import fastsurv as fs

RATES = fs.RateTable({"age": [0, 70], "rate": [0.02, 0.08]})


def study(n=900, stages=("I", "II", "III"), causes=("cancer", "other")):
    rng, stage = np.random.default_rng(0), np.arange(n) % len(stages)
    death, end = rng.exponential(5000 / (1 + stage)), rng.uniform(0, 5000, n)
    return pd.DataFrame(
        {
            "days": np.ceil(np.minimum(death, end)),
            "dead": death < end,
            "status": np.where(death < end, rng.choice(causes, n), "alive"),
            "stage": np.array(stages)[stage],
            "sex": rng.choice(["F", "M"], n),
            "age": rng.uniform(40, 85, n),
            "weight": rng.uniform(0.5, 2, n),
            "centre": rng.integers(0, 100, n),
        }
    )


def words(markup):
    return html.unescape(re.sub(r"<[^>]*>", "", markup)).replace("\xa0", " ")


def tables(page):
    """By caption, the rows: from the first cell to the others."""
    found = re.findall(r"<figcaption>Table \d+\. (.*?)</figcaption>(.*?)</table>", page, re.DOTALL)
    return {
        words(caption): {
            cells[0]: cells[1:]
            for row in re.findall(r"<tr>(.*?)</tr>", table)
            for cells in [list(map(words, re.findall(r"<t[hd][ >].*?</t[hd]>", row)))]
        }
        for caption, table in found
    }


def code(page):
    return words(re.search(r"<pre>(.*?)</pre>", page, re.DOTALL)[1])
