"""The manual's examples run, and it names every option."""

import re
import shlex
import shutil
import sys

import pytest
import typer.main
from constructed import ROOT, space_file

import tspo
from tspo.cli.main import app, main

PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]


def blocks(*languages):
    for page in PAGES:
        for number, (language, text) in enumerate(re.findall(r"^```(\w*)\n(.*?)^```", page.read_text(), re.M | re.S)):
            if language in languages:
                yield pytest.param(text, id=f"{page.stem}-{number}")


def commands(text):
    return [shlex.split(line, comments=True) for line in text.splitlines() if line.startswith("tspo ")]


@pytest.fixture(autouse=True)
def beside_the_examples(tmp_path, monkeypatch):
    shutil.copytree(ROOT / "examples", tmp_path / "examples")
    monkeypatch.chdir(tmp_path)


@pytest.mark.parametrize("code", list(blocks("python")))
def test_python_examples_run(code, capsys, tmp_path):
    if "sktime" in code:
        pytest.importorskip("sktime")
    names = {}
    exec(code, names)
    printed, tables = (
        capsys.readouterr().out,
        [each.forecast for each in names.values() if isinstance(each, tspo.SearchResult)],
    )
    assert all(each.select_dtypes("number").notna().all(axis=None) for each in tables)
    assert not re.search(r"\b(nan|NaN|inf)\b", printed)
    assert printed or tables or len(list(tmp_path.iterdir())) > 1


@pytest.mark.parametrize("text", [each for each in blocks("", "sh") if commands(each.values[0])])
def test_commands_run_if_their_data_is_bundled_and_else_use_real_options(text, monkeypatch):
    known = typer.main.get_command(app).commands
    for words in commands(text):
        options = {name for each in known[words[1]].params for name in each.opts}
        assert {word for word in words if word.startswith("--")} <= options
        if "examples/" in text:
            monkeypatch.setattr(sys, "argv", words)
            with pytest.raises(SystemExit) as leaving:
                main()
            assert leaving.value.code == 0


@pytest.mark.parametrize("text", list(blocks("toml")))
def test_search_space_examples_search(text, tmp_path):
    result = tspo.search("examples/airline.csv", generations=0, population=2, space=space_file(tmp_path, text))
    assert (result.summary["mode"], result.summary["failed_evaluations"]) == ("search", 0)


def test_every_option_is_documented():
    manual = " ".join(page.read_text() for page in PAGES)
    commands = typer.main.get_command(app).commands.values()
    options = {name for command in commands for each in command.params for name in each.opts if name.startswith("--")}
    assert len(options) > 25
    assert [name for name in options if not re.search(rf"{name}(?![\w-])", manual)] == []


def test_every_link_between_pages_leads_somewhere():
    links = [(page, link) for page in PAGES for link in re.findall(r"\]\((?!http|#)([^)#]+)", page.read_text())]
    assert len(links) > 10
    assert [link for page, link in links if not (page.parent / link).exists()] == []
