"""The manual's code runs, its links lead somewhere, and it names all that there is to name."""

import re
import shlex
import tomllib
from dataclasses import fields
from pathlib import Path

import pytest

import firedrake_leak
from firedrake_leak.cli import main
from firedrake_leak.cli.arguments import parse
from firedrake_leak.survey.box import MODEL_KEYS
from firedrake_leak.survey.field import FIELD_KEYS, SEARCH_KEYS
from firedrake_leak.survey.read import TABLE_OF

ROOT = Path(__file__).parents[1]
DOCS = ROOT / "docs"
BLOCK = re.compile(r"^```(?P<language>\w+)(?: file=(?P<file>\S+))?\n(?P<code>.*?)^```$", re.MULTILINE | re.DOTALL)
COMMAND = re.compile(r"^(?P<launcher>(?:scripts/run )?(?:mpiexec -n \d+ )?)firedrake-leak (?P<rest>.*)", re.MULTILINE)


def read(page):
    return page.read_text(encoding="utf-8")


def each_page_with(pattern):
    pages = [page for page in (*ROOT.glob("*.md"), *sorted(DOCS.glob("*.md"))) if re.search(pattern, read(page))]
    return pytest.mark.parametrize("page", pages, ids=lambda page: str(page.relative_to(ROOT)))


def run_commands(code):
    """Each command must parse. It runs too, unless it is for MPI or for a survey that the page has not made."""
    for command in COMMAND.finditer(code):
        words = shlex.split(command["rest"], comments=True)
        if "--help" not in words:
            arguments = parse(words)
            if "mpiexec" not in command["launcher"] and getattr(arguments, "survey", Path()).exists():
                assert main(words) == 0, command[0]


@each_page_with(r"```python|```sh[^`]*firedrake-leak ")
def test_the_code_runs_in_order_in_an_empty_folder(page, tmp_path, monkeypatch, coarse_buildings):
    monkeypatch.chdir(tmp_path)
    text, namespace = read(page), {"__name__": "__main__"}
    for block in BLOCK.finditer(text):
        if block["file"]:
            Path(block["file"]).write_text(block["code"], encoding="utf-8")
        elif block["language"] == "python":
            lines_above = "\n" * text.count("\n", 0, block.start("code"))  # so that a traceback has the page's lines
            exec(compile(lines_above + block["code"], page, "exec"), namespace)
        elif block["language"] == "sh":
            run_commands(block["code"])
        elif block["language"] == "toml":
            tomllib.loads(block["code"])


@each_page_with(r"\]\(")
def test_links_lead_to_files_and_headings(page):
    prose = re.sub(r"`[^`\n]*`", "", BLOCK.sub("", read(page)))
    for path, anchor in re.findall(r"\]\((?!https?:)([^)#\s]*)#?([^)\s]*)\)", prose):
        target = page.parent / path if path else page
        assert target.exists(), path
        if anchor:
            headings = re.findall(r"(?m)^#+ (.*)", read(target))
            assert anchor in [re.sub(r"[^\w -]", "", heading.lower()).replace(" ", "-") for heading in headings]


def test_the_index_has_every_page():
    pages = {page.name for page in DOCS.glob("*.md")} - {"README.md"}
    assert set(re.findall(r"\]\(([\w-]+\.md)\)", read(DOCS / "README.md"))) == pages


@pytest.mark.parametrize(
    ("page", "names"),
    [
        ("reference.md", firedrake_leak.__all__),
        ("formats.md", [*FIELD_KEYS, *SEARCH_KEYS, *MODEL_KEYS, *TABLE_OF]),
        ("formats.md", [field.name for field in fields(firedrake_leak.Result) if field.metadata.get("saved", True)]),
    ],
)
def test_every_name_and_key_is_described(page, names):
    text = read(DOCS / page)
    assert [name for name in names if not re.search(rf"`\[?{name}\b", text)] == []
