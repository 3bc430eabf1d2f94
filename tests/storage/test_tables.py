"""In every CSV that we write, text stays text, whatever separator the spreadsheet expects."""

import csv
import io

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import tspo
from tspo.writing import defused


def formulas(text):
    cells = (
        cell for mark in ",;\t" for row in csv.reader(io.StringIO(text, newline=""), delimiter=mark) for cell in row
    )
    return [cell for cell in cells if cell.lstrip().startswith(("=", "@", "+x", "-x"))]


@settings(max_examples=300, derandomize=True, deadline=None, database=None)
@given(
    st.lists(st.lists(st.sampled_from([*'a;,"\t\n\r =@', "+x", "-x"]), max_size=6).map("".join), min_size=6, max_size=6)
)
def test_no_cell_becomes_a_formula_and_only_apostrophes_are_added(texts):
    rows = [[f"h{texts[0]}", f"i{texts[1]}", "y"], [*texts[2:4], "1.5"], [*texts[4:], "1.5"]]
    written = defused(pd.DataFrame(rows[1:], columns=rows[0]).astype({"y": float}))[0]
    assert formulas(written) == []
    assert list(csv.reader(io.StringIO(written.replace("'", ""), newline=""))) == rows


def test_numbers_and_gaps_are_written_as_pandas_writes_them():
    table = pd.DataFrame({"id": ["-5", None], "x": [-1 / 3, np.nan], "n": [1, 2], "tiny": [1e-20, np.inf]})
    assert defused(table) == (table.to_csv(index=False, lineterminator="\n"), [])


@pytest.mark.parametrize("command", [tspo.forecast, tspo.benchmark])
def test_an_id_with_a_formula_between_semicolons_is_quoted(command, tmp_path):
    frame = pd.DataFrame({"unique_id": np.repeat(["a;=1+1;", "b"], 10), "ds": [*range(10)] * 2, "y": range(1, 21)})
    command(frame, **{"method" if command is tspo.forecast else "methods": "naive"}, out=tmp_path / "out.csv")
    assert formulas((tmp_path / "out.csv").read_text()) == []
    assert pd.read_csv(tmp_path / "out.csv").iloc[0, 0] == "a;=1+1;"
