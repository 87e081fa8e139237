"""Runs the Python blocks of the manual as written. Those of one page share a namespace.

The C and C++ blocks are built and run by .ci/embed, and the shell blocks by test_docs_commands.py.
"""

import os
import re
import subprocess
import sys

import pytest
from manual import BLOCK, PAGES, ROOT, blocks, prose


def each_page(pages):
    return pytest.mark.parametrize("page", pages, ids=lambda page: page.name)


@each_page([page for page in PAGES if blocks(page, "python")])
def test_python_blocks_run(page, tmp_path):
    # Blank lines stand in for the prose, so that a traceback gives the page's own line.
    text, lines = page.read_text("utf-8"), []
    for block in BLOCK.finditer(text):
        if block[1] == "python":
            lines += [""] * (text.count("\n", 0, block.start(2)) - len(lines)) + block[2].splitlines()
    script = tmp_path / f"{page.stem}_page.py"
    script.write_text("\n".join(lines), "utf-8")
    environment = {**os.environ, "MPLBACKEND": "agg", "PYTHONUTF8": "1"}
    ended = subprocess.run(
        [sys.executable, script], cwd=tmp_path, env=environment, capture_output=True, encoding="utf-8"
    )
    if absent := re.search("No module named '(cvxpy|polars)'", ended.stderr):
        pytest.skip(f"the page ran as far as {absent[1]}, which lacks wheels for some Pythons")
    assert ended.returncode == 0, ended.stderr


@each_page(PAGES)
def test_no_block_escapes_the_checks(page):
    text = page.read_text("utf-8")
    kinds = {kind for kind, _ in BLOCK.findall(text)}
    assert kinds <= {"python", "sh"} | ({"c", "cpp"} if page.name == "cpp.md" else set())
    assert all("int main(" in code for code in blocks(page, "c") + blocks(page, "cpp"))
    assert not re.search("```|~~~|<pre", prose(page))
    indented = re.findall(r"(?<=\n\n) {4,}\S.*", prose(page))
    assert not [line for line in indented if line.isascii()], "only a formula may go without a fence"


@each_page(PAGES)
def test_the_files_that_a_page_names_exist(page):
    for path in re.findall(r"[` ]((?:bench|cpp|examples|tests|\.ci)/[\w./*-]*)", page.read_text("utf-8")):
        assert list(ROOT.glob(path.rstrip("./"))), path


def anchors(page):
    headings = re.findall(r"^#+ (.*)", prose(page), re.MULTILINE)
    return {re.sub(r"[^\w\- ]", "", heading.lower()).replace(" ", "-") for heading in headings}


@each_page(PAGES)
def test_links_lead_somewhere(page):
    words = re.sub(r"`.*?`", "", prose(page))
    for name, anchor in re.findall(r"\]\((?!https?:)([^)#]*)#?([^)]*)\)", words):
        target = page.parent / name if name else page
        # The source distribution leaves the figures out.
        assert target.exists() or not (ROOT / ".git").exists() and name.startswith("figures/"), name
        assert not anchor or anchor in anchors(target), f"{name}#{anchor}"
