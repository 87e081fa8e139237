"""Runs the Python blocks of the manual as written. Those of one page share a namespace.

The C and C++ blocks are built and run by .ci/embed, and the README's commands are those of .ci/run.
"""

import os
import re
import subprocess
import sys
from pathlib import Path

import pytest

ROOT = Path(__file__).resolve().parents[1]
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]
BLOCK = re.compile(r"^```(\w*)\n(.*?)^```$", re.DOTALL | re.MULTILINE)


def blocks(page, language):
    return [code for kind, code in BLOCK.findall(page.read_text("utf-8")) if kind == language]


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
    if "No module named 'cvxpy'" in ended.stderr:
        pytest.skip("the page ran as far as cvxpy, which has too few wheels to be in the test extra")
    assert ended.returncode == 0, ended.stderr


@each_page(PAGES)
def test_no_block_escapes_the_checks(page):
    text = page.read_text("utf-8")
    kinds = [kind for kind, _ in BLOCK.findall(text)]
    assert text.count("```") == 2 * len(kinds)
    assert set(kinds) <= {"python", "sh", "text"} | ({"c", "cpp"} if page.name == "cpp.md" else set())


@each_page(PAGES)
def test_shell_blocks_name_files_that_exist(page):
    for path in re.findall(r"(?:bench|examples|\.ci)/[\w./]+", "".join(blocks(page, "sh"))):
        assert (ROOT / path).exists(), path


def test_the_readmes_commands_are_those_that_ci_runs():
    install, test = blocks(ROOT / "README.md", "sh")[0].splitlines()
    script = (ROOT / ".ci" / "run").read_text()
    assert install in script and all(command in script for command in test.split(" && "))


def anchors(page):
    headings = re.findall(r"^#+ (.*)", BLOCK.sub("", page.read_text("utf-8")), re.MULTILINE)
    return {re.sub(r"[^\w\- ]", "", heading.lower()).replace(" ", "-") for heading in headings}


@each_page(PAGES)
def test_links_lead_somewhere(page):
    prose = re.sub(r"`.*?`", "", BLOCK.sub("", page.read_text("utf-8")))
    for name, anchor in re.findall(r"\]\((?!https?:)([^)#]*)#?([^)]*)\)", prose):
        target = page.parent / name if name else page
        # The source distribution leaves the figures out.
        assert target.exists() or not (ROOT / ".git").exists() and name.startswith("figures/"), name
        assert not anchor or anchor in anchors(target), f"{name}#{anchor}"
