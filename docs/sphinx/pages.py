"""A Sphinx extension that makes a manual of pages which were written to be read in the clone.

The tables of docs/README.md become the table of contents, and each demo becomes a tutorial.
"""

import ast
import re
import shutil
from pathlib import Path

from pygments.lexers.data import JsonLexer
from pygments.lexers.special import TextLexer
from sphinx.application import Sphinx

#: A paragraph of comments that starts in the first column, after an empty line.
COMMENTS = re.compile(r"(?<=\n\n)((?:#.*\n)+)")


def toctree(entries: list[str], *options: str) -> str:
    return "\n".join(["", "```{toctree}", *options, "", *entries, "```", ""])


def contents(index: str) -> str:
    """A hidden table of contents for each table of the index, with the table's heading as its caption."""
    trees = [toctree(["docs/README"], ":hidden:")]
    for caption, rows in re.findall(r"(?m)^\| (.+?) \| \|\n((?:\|.*\n)+)", index):
        pages = [f"docs/{page}" for page in re.findall(r"(?m)^\| \[.*?\]\(([\w-]+)\.md\)", rows)]
        trees.append(toctree(pages, ":hidden:", f":caption: {caption}"))
    return "".join(trees) + toctree(["demos/README", "docs/sphinx/api"], ":hidden:", ":caption: from the code")


def tutorial(demo: Path) -> str:
    """A demo as Markdown: its docstring and comments are the text, and its pictures are docs/figures/NAME*.png."""
    script = demo.read_text(encoding="utf-8")
    module = ast.parse(script)
    if not (introduction := ast.get_docstring(module)):
        raise ValueError(f"{demo} needs a docstring, whose first words are its title")
    parts = [
        f"# {re.split('[:,.]', introduction)[0]}",
        introduction,
        f"{{download}}`Download {demo.name} <{demo.name}>`",
    ]
    body = "".join(script.splitlines(keepends=True)[module.body[0].end_lineno :])
    for i, part in enumerate(COMMENTS.split("\n" + body)):
        if i % 2:
            parts.append(re.sub(r"(?m)^--- (.*?) -+$", r"## \1", re.sub(r"(?m)^# ?", "", part)))
        elif code := part.strip("\n"):
            parts.append(f"```python\n{code}\n```")
    pictures = sorted((demo.parents[1] / "docs" / "figures").glob(f"{demo.stem}*.png"))
    return "\n\n".join(parts + [f"![What {demo.name} draws](../docs/figures/{each.name})" for each in pictures])


def rewrite(app: Sphinx, page: str, source: list[str]) -> None:
    path = Path(app.env.doc2path(page))
    if path.suffix == ".py":
        source[0] = tutorial(path)
    elif page == app.config.root_doc:
        app.env.note_dependency(index := app.srcdir / "docs" / "README.md")
        source[0] += contents(index.read_text(encoding="utf-8"))
    elif page == "demos/README":
        source[0] += toctree(["*"], ":glob:", ":maxdepth: 1")
    source[0] = re.sub(r"(\]\((?:\.\./)?demos)/?\)", r"\1/README.md)", source[0])


def allow_plurals(app: Sphinx, kind: str, name: str, thing: object, options: object, lines: list[str]) -> None:
    """A docstring may add an s to a name in backticks, where reStructuredText wants an escaped space."""
    lines[:] = [re.sub(r"(?<=\w)(`+)s\b", r"\1\\ s", line) for line in lines]


def add_front_page(app: Sphinx, error: Exception | None) -> None:
    if error is None and app.builder.name == "html":
        shutil.copy(app.outdir / f"{app.config.root_doc}.html", app.outdir / "index.html")


def setup(app: Sphinx) -> None:
    app.add_lexer("csv", TextLexer)
    app.add_lexer("geojson", JsonLexer)
    app.connect("source-read", rewrite)
    app.connect("autodoc-process-docstring", allow_plurals)
    app.connect("build-finished", add_front_page)
