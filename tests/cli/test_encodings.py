"""What the command writes does not depend on the system's code page or line ends."""

import io
import subprocess
import sys

import pandas as pd
import pytest
from constructed import AIRLINE, ROOT

from tspo.cli.main import main

IDS = ["Köln", "東京"]


@pytest.fixture
def as_on_windows(monkeypatch, tmp_path, monthly):
    """Runs the command with streams like Python's redirected ones on Windows, and gives the bytes of both."""
    monkeypatch.chdir(tmp_path)
    monkeypatch.delenv("PYTHONIOENCODING", raising=False)
    pd.concat([monthly(0, 8).reset_index().assign(unique_id=each) for each in IDS]).to_csv("shops.csv", index=False)

    def run(*options, is_terminal=False):
        streams = [io.TextIOWrapper(io.BytesIO(), "cp1252", newline="\r\n", write_through=True) for _ in range(2)]
        with monkeypatch.context() as patch, pytest.raises(SystemExit, match="0"):
            for name, stream in zip(("stdout", "stderr"), streams):
                stream.isatty = lambda: is_terminal
                patch.setattr(sys, name, stream)
            patch.setattr(sys, "argv", ["tspo", "forecast", "--series", "shops.csv", "--method", "naive", *options])
            main()
        return [each.buffer.getvalue() for each in streams]

    return run


@pytest.mark.parametrize("variable", ["", ":strict"])
def test_redirected_output_is_utf_8_and_has_the_bytes_of_the_file(as_on_windows, monkeypatch, tmp_path, variable):
    monkeypatch.setenv("PYTHONIOENCODING", variable)
    printed, said = as_on_windows()
    as_on_windows("--out", "out.csv")
    assert printed == (tmp_path / "out.csv").read_bytes()
    assert all(each.encode() in printed and each.encode() in said for each in IDS)
    assert b"\r" not in printed


@pytest.mark.parametrize("is_terminal", [False, True])
def test_a_chosen_encoding_and_that_of_a_terminal_are_kept(as_on_windows, monkeypatch, is_terminal):
    if not is_terminal:
        monkeypatch.setenv("PYTHONIOENCODING", "cp1252")
    printed, _ = as_on_windows(is_terminal=is_terminal)
    assert b"K\xf6ln," in printed
    assert b"\\u6771\\u4eac," in printed


def test_a_search_opens_no_text_file_in_the_default_encoding(tmp_path):
    script = """
import warnings, tspo
with warnings.catch_warnings(record=True) as caught:
    warnings.simplefilter("always")
    tspo.search({series!r}, generations=0, jobs=2, space={space!r}, pretrained="none", out="run")
    tspo.forecast(pipeline="run/pipeline.pkl", out="next.csv")
print(*(each.filename for each in caught if each.category is EncodingWarning), sep="\\n")
""".format(series=str(AIRLINE), space=str(ROOT / "tests" / "run" / "space.toml"))
    line = [sys.executable, "-X", "warn_default_encoding", "-c", script]
    done = subprocess.run(line, capture_output=True, encoding="utf-8", cwd=tmp_path, check=True)
    assert [each for each in done.stdout.splitlines() if each.startswith(str(ROOT / "tspo"))] == []
