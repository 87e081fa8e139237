"""The pages of the manual, and their code blocks.

`python tests/manual.py PAGE` runs a page's Python in the current folder, where a guide leaves its plot.
"""

import re
import sys
from pathlib import Path

ROOT = Path(__file__).resolve().parents[1]
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").rglob("*.md"))]
BLOCK = re.compile(r"^```(\w*)\n(.*?)^```$", re.DOTALL | re.MULTILINE)
# These lack wheels for some Pythons, or are too large to require. A page imports them only in its last block.
OPTIONAL = ("cvxpy", "torch")
STOPPED = "The page ran as far as its import of "


def blocks(page, language):
    return [code for kind, code in BLOCK.findall(page.read_text("utf-8")) if kind == language]


def prose(page):
    return BLOCK.sub("", page.read_text("utf-8"))


def run(page):
    # Blank lines stand in for the prose, so that a traceback gives the page's own line.
    text, lines = page.read_text("utf-8"), []
    for block in BLOCK.finditer(text):
        if block[1] == "python":
            lines += [""] * (text.count("\n", 0, block.start(2)) - len(lines)) + block[2].splitlines()
    try:
        exec(compile("\n".join(lines), page, "exec"), {"__name__": "__main__"})
    except ModuleNotFoundError as error:
        if error.name not in OPTIONAL:
            raise
        print(STOPPED + error.name, file=sys.stderr)


if __name__ == "__main__":
    run(Path(sys.argv[1]))
