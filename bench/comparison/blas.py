"""Which BLAS each peer runs on. The reference one is several times slower, which would flatter us."""

import ctypes
import shutil
import subprocess
import sys
from pathlib import Path

# These slow OpenBLAS down, or pin it to kernels of an older processor.
OVERRIDES = ("OPENBLAS_CORETYPE", "OPENBLAS_L2_SIZE")


def loaded() -> str:
    """The optimised libraries in this process, or "" if there is none."""
    from threadpoolctl import threadpool_info

    names = {
        f"{found['internal_api']} {found['version']} ({found.get('architecture', 'native')} kernels)"
        for found in threadpool_info()
        if found["user_api"] == "blas"
    }
    return " and ".join(sorted(names))


def of_side(side: str, environment: dict[str, str]) -> str:
    """The BLAS of "Python" or of "R", as a worker gets it. Exits if that is not an optimised one."""
    library = []
    if side == "R":
        if not shutil.which("Rscript"):
            return "none, as R is not installed"
        library = [_output(["Rscript", "-e", 'cat(extSoftVersion()["BLAS"])'], environment)]
    if name := _output([sys.executable, "-m", "comparison.blas", *library], environment):
        return name
    raise SystemExit(
        f"{side} runs on the reference BLAS{''.join(f' ({path})' for path in library)}, which would make its "
        "solvers look slow. Install an optimised one, such as OpenBLAS, or leave them out with --solvers."
    )


def _output(command: list[str], environment: dict[str, str]) -> str:
    folder = Path(__file__).parents[1]
    return subprocess.run(command, cwd=folder, env=environment, capture_output=True, text=True).stdout.strip()


if __name__ == "__main__":
    if sys.argv[1:]:
        ctypes.CDLL(sys.argv[1])
    else:
        import numpy  # noqa: F401
    print(loaded())
