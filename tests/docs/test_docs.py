"""Runs the Python blocks of the manual as written. Those of one page share a namespace, and
its text blocks are what they print.

The C and C++ blocks are built and run by .ci/embed, and the shell blocks by test_docs_commands.py.
"""

import os
import re
import subprocess
import sys

import pytest
from manual import BLOCK, PAGES, ROOT, STOPPED, blocks, prose

NUMBER = re.compile(r"-?\d+(?:\.\d+)?")


def each_page(pages):
    return pytest.mark.parametrize("page", pages, ids=lambda page: page.name)


def assert_same_output(printed, shown):
    """The words are the same, and the numbers to the little by which machines differ."""
    assert NUMBER.sub("#", printed).split() == NUMBER.sub("#", shown).split(), printed
    for found, stated in zip(NUMBER.findall(printed), NUMBER.findall(shown), strict=True):
        decimals = len(stated.partition(".")[2])
        last_digit = 1.01 * 10**-decimals if decimals else 0
        assert abs(float(found) - float(stated)) <= max(0.03 * abs(float(stated)), last_digit), printed


@each_page([page for page in PAGES if blocks(page, "python")])
def test_python_blocks_run_and_give_what_the_page_shows(page, tmp_path):
    environment = {**os.environ, "MPLBACKEND": "agg", "PYTHONUTF8": "1"}
    command = [sys.executable, ROOT / "tests" / "manual.py", page]
    ended = subprocess.run(command, cwd=tmp_path, env=environment, capture_output=True, encoding="utf-8")
    assert ended.returncode == 0, ended.stderr
    if shown := blocks(page, "text"):
        assert_same_output(ended.stdout, "".join(shown))
    if page.parent.name == "guides":
        assert "Warning" not in ended.stderr, ended.stderr
        assert (tmp_path / f"{page.stem}.png").exists() and f"figures/{page.stem}.png" in prose(page)
    if STOPPED in ended.stderr:
        pytest.skip(ended.stderr.splitlines()[-1])


@each_page(PAGES)
def test_no_block_escapes_the_checks(page):
    text = page.read_text("utf-8")
    kinds = {kind for kind, _ in BLOCK.findall(text)}
    assert kinds <= {"python", "text", "sh"} | (
        {"c", "cpp"} if page.name in ("cpp.md", "embedding.md") else set()
    )
    assert "python" in kinds or "text" not in kinds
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
        assert target.exists() or not (ROOT / ".git").exists() and "figures/" in name, name
        assert not anchor or anchor in anchors(target), f"{name}#{anchor}"
