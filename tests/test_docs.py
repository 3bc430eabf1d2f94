"""The manual's examples run, its links lead somewhere, and it names every option and public name."""

import re
import shlex
import shutil
import sys
from pathlib import PureWindowsPath

import pytest
import typer.main
from constructed import ROOT

import tspo
from tspo.api.request import make_request
from tspo.cli.main import app, main
from tspo.executors.clock import parse_budget

PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").rglob("*.md"))]
# A block may name, after its language, the file as which the reader is to save it.
BLOCK = re.compile(r"^```(\w*) *(\S*)\n(.*?)^```", re.M | re.S)
SHELLS = ("", "sh", "powershell")


def text_of(page):
    return page.read_text(encoding="utf-8")


def commands(script):
    """Give the arguments of each call of tspo. The other programs install or start something."""
    for call in re.split(r"\n|&&", script.replace("\\\n", " ")):
        program, _, arguments = call.strip().partition(" ")
        if PureWindowsPath(program).name == "tspo":
            yield shlex.split(arguments, comments=True)


def has_examples(page):
    blocks = BLOCK.findall(text_of(page))
    return any(language == "python" or (language in SHELLS and any(commands(text))) for language, _, text in blocks)


@pytest.fixture
def brief_searches(monkeypatch):
    """Every search runs, but with cheap models, one job, no download and at most one generation after the first."""

    def briefly(series, budget, *, generations, space, **options):
        options |= {"generations": min(generations or 0, 1), "space": "fast" if space == "default" else space}
        return make_request(series, budget, **options | {"jobs": 1, "pretrained": "none"})

    def checked_only(budget):
        parse_budget(budget)

    for name in ("tspo.api.request.make_request", "tspo.api.searching.make_request"):
        monkeypatch.setattr(name, briefly)
    for name in ("tspo.cli.search.parse_budget", "tspo.api.searching.parse_budget"):
        monkeypatch.setattr(name, checked_only)


@pytest.fixture
def scheduler():
    distributed = pytest.importorskip("distributed")
    with distributed.LocalCluster(
        n_workers=1, threads_per_worker=1, processes=False, protocol="tcp", host="127.0.0.1", dashboard_address=None
    ) as cluster:
        yield cluster.scheduler_address


# The commands of the benchmarks take hours, and data that is not bundled.
@pytest.mark.parametrize(
    "page",
    [each for each in PAGES if has_examples(each) and each.name != "benchmarks.md"],
    ids=lambda page: page.relative_to(ROOT).as_posix(),
)
def test_the_examples_of_a_page_run_in_its_order(page, brief_searches, tmp_path, monkeypatch, capsys, request):
    shutil.copytree(ROOT / "examples", tmp_path / "examples")
    monkeypatch.chdir(tmp_path)
    names = {}

    def run(words):
        if "--scheduler" in words:
            words[words.index("--scheduler") + 1] = request.getfixturevalue("scheduler")
        monkeypatch.setattr(sys, "argv", ["tspo", *words])
        with pytest.raises(SystemExit) as leaving:
            main()
        printed, said = capsys.readouterr()
        assert leaving.value.code == 0, said
        assert "failed with" not in said and "answer is Telescope's" not in said
        assert printed or (tmp_path / words[words.index("--out") + 1]).stat().st_size
        return printed

    for language, file, text in BLOCK.findall(text_of(page)):
        printed = ""
        if file:
            (tmp_path / file).write_text(text, encoding="utf-8")
        elif language in SHELLS:
            printed = "".join(map(run, commands(text)))
        elif language == "python":
            if "sktime" in text:
                pytest.importorskip("sktime")
            exec(text, names)
            printed = capsys.readouterr().out
        assert not re.search(r"\b(nan|NaN|inf)\b", printed), printed
        for each in (it for it in names.values() if isinstance(it, tspo.SearchResult)):
            assert (each.summary["mode"], each.summary["failed_evaluations"]) == ("search", 0)
            assert each.forecast.notna().all(axis=None)


def options():
    group = typer.main.get_command(app)
    parameters = [each for command in (group, *group.commands.values()) for each in command.params]
    return {name for each in parameters for name in (*each.opts, *each.secondary_opts) if name.startswith("--")}


def test_every_option_is_documented_and_every_documented_one_exists():
    written = set(re.findall(r"--[a-z][\w-]*", text_of(ROOT / "docs/reference/commands.md")))
    assert written == options() | {"--help"}


def test_every_public_name_is_documented():
    page = text_of(ROOT / "docs/reference/interface.md")
    members = [name for each in (tspo.Pipeline, tspo.SearchResult) for name in dir(each) if not name.startswith("_")]
    assert [name for name in (*tspo.__all__, *members) if not re.search(rf"[`.]{name}\b", page)] == []


def anchors(page):
    """These are GitHub's names for the headings."""
    headings = re.findall(r"^#+ (.*)", BLOCK.sub("", text_of(page)), re.M)
    return {re.sub(r"[^\w -]", "", each.lower()).replace(" ", "-") for each in headings}


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.relative_to(ROOT).as_posix())
def test_every_link_leads_to_a_file_and_a_heading(page):
    broken = []
    for path, anchor in re.findall(r"\]\((?!https?:)([^)#]*)#?([^)]*)\)", BLOCK.sub("", text_of(page))):
        target = page.parent / path if path else page
        if not target.exists() or (anchor and anchor not in anchors(target)):
            broken.append(f"{path}#{anchor}")
    assert broken == []
