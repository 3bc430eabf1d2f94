import gzip
import io

import pandas as pd
import pytest

from tspo.errors import InputError
from tspo.series import check_horizon, limits


def test_a_file_past_the_limit_is_refused_unread(refusal, tmp_path):
    with (path := tmp_path / "huge.csv").open("wb") as file:
        file.truncate(limits.MAX_FILE_BYTES + 1)
    assert "limit of 512 MiB" in refusal(path)


def test_a_file_that_unpacks_past_the_limit_is_refused(refusal, monkeypatch):
    monkeypatch.setattr(limits, "MAX_UNPACKED_BYTES", 2**20)
    assert "unpacks to more than the limit" in refusal(gzip.compress(b"1\n" * 2**20))


def test_too_many_columns_are_refused(refusal):
    assert "the limit is 100,000" in refusal(("1," * 100_001 + "\n") * 3)


def test_a_stray_cell_far_out_in_a_workbook_is_refused(refusal):
    book = pytest.importorskip("openpyxl").Workbook()
    book.active["A1"], book.active["XFD1048576"] = 1, 2
    book.save(buffer := io.BytesIO())
    assert "the limit is 60,000,000 cells" in refusal(buffer.getvalue())


@pytest.mark.parametrize(("alias", "cause"), [("s", "the limit is 20,000,000"), ("D", "steps away from the rest")])
def test_a_mistyped_year_is_refused_with_its_row(refusal, alias, cause):
    stamps = list(pd.date_range("2020-01-01", periods=30, freq=alias).astype(str))
    stamps[7] = stamps[7].replace("2020", "2200")
    message = refusal("time,y\n" + "".join(f"{stamp},{at}\n" for at, stamp in enumerate(stamps)))
    assert cause in message
    assert "in row 9" in message


@pytest.mark.parametrize("horizon", [0, -1, 1.5, "12", True, None, 100_001])
def test_a_bad_horizon_is_refused(horizon):
    with pytest.raises(InputError, match="--horizon"):
        check_horizon(horizon)


def test_a_whole_number_is_a_horizon():
    assert [check_horizon(it) for it in (1, 12.0, pd.array([7])[0], 100_000)] == [1, 12, 7, 100_000]
