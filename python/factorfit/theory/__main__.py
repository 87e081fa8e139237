"""Redraw the paper's seven figures, and print how EM compares with AML over many seeds."""

from __future__ import annotations

import argparse
from pathlib import Path

from ._examples import EXAMPLES, ratio_table
from ._figures import draw


def main(arguments: list[str] | None = None) -> None:
    parser = argparse.ArgumentParser(prog="python -m factorfit.theory", description=__doc__)
    parser.add_argument("directory", type=Path, help="where paper-1.png to paper-7.png go")
    parser.add_argument("--seeds", type=int, default=20, help="how many seeds the tables use (default: 20)")
    options = parser.parse_args(arguments)
    if options.seeds < 1:
        parser.error(f"--seeds must be at least 1; got {options.seeds}")
    try:
        options.directory.mkdir(parents=True, exist_ok=True)
        for number, example in enumerate(EXAMPLES, 1):
            draw(example, 0, options.directory / f"paper-{number}.png")
    except (ImportError, OSError) as error:
        parser.exit(1, f"{error}\n")
    for start in ("uniform", "components"):
        print(f"EM's error over AML's from the {start} start: median (range) of {options.seeds} seeds\n")
        print(*ratio_table(start, range(options.seeds)), "", sep="\n")


if __name__ == "__main__":
    main()
