"""What a page says, and records that no quick search gives."""

import html
import json
import re

import numpy as np

from tspo.report.curves import packed


def words(page, pattern="<main>(.*)</main>"):
    found = re.search(pattern, page.read_text("utf-8"), re.DOTALL)[1]
    return " ".join(html.unescape(re.sub("<[^>]*>", "", found)).split())


def said(page, section):
    """The sentences under one heading of the run's page."""
    return words(page, f'<section class="{section}">.*?<div class="said">(.*?)</div>')


def record_of(result):
    return json.loads((result.folder / "report.json").read_text())


def numbers(text):
    return [float(each.replace(",", "")) for each in re.findall(r"-?\d[\d,]*\.?\d*", text)]


def with_many_series(record, count):
    """Repeat the first series. Shop n is forecast to sell n at each step, and its miss is a seeded share."""
    row, shares = record["series"][0], np.random.default_rng(0).permutation(count) / count
    rows = []
    for n, share in enumerate(shares.tolist()):
        columns = {name: packed(np.full(row["horizon"], float(n))) for name in row["columns"]}
        own = {
            "id": f"shop {n}",
            "total": n * row["horizon"],
            "columns": columns,
            "miss": row["miss"] | {"share": share},
        }
        rows.append({name: each for name, each in row.items() if name != "range"} | own)
    return record | {"series": rows, "details": [], "workings": [], "failed": {}}
