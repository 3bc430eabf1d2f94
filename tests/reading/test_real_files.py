"""Public files as people download them. They are kept outside the repository, so the test skips without them."""

import csv
from pathlib import Path

import pytest

from tspo.series import describe

FOLDER = Path(__file__).parents[3] / "shared" / "inputs"
LISTING = FOLDER / "EXPECTED.tsv"
LINES = LISTING.read_text(encoding="utf-8").splitlines() if LISTING.exists() else []
ROWS = list(csv.DictReader(LINES, delimiter="\t", quoting=csv.QUOTE_NONE))


@pytest.mark.parametrize("row", ROWS, ids=[row["file"] for row in ROWS])
def test_a_real_file_is_read_as_listed(read, row):
    across = "ROW per" in row["remark"] or row["file"].endswith(".tsf")
    found = describe(read(FOLDER / row["file"], **{"id" if across else "value_column": row["select"] or None}))
    for name in ("n_observations", "n_missing", "first_value", "last_value"):
        assert found[name] == float(row[name])
    for name in ("frequency", "first_timestamp", "last_timestamp"):
        assert found[name] == (None if row[name] in ("none", "-") else row[name])
