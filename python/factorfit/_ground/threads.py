"""Let threadpoolctl limit our threads."""

from __future__ import annotations

import os
import sys
from functools import cache
from typing import Any

from . import _core


def join_threadpoolctl() -> None:
    """It limits only libraries that have registered, and importing it for that would slow every start.

    So this is tried when the package is imported, and again at each fit.
    """
    library = sys.modules.get("threadpoolctl")
    if hasattr(library, "register"):  # Since 3.2.
        _register(library)


@cache
def _register(threadpoolctl: Any) -> None:
    class Controller(threadpoolctl.LibController):  # type: ignore[misc]
        user_api = internal_api = "factorfit"
        filename_prefixes = (os.path.basename(_core.__file__).lower(),)
        check_symbols = ("factorfit_extension",)  # Other packages have a _core too.

        def get_num_threads(self) -> int:
            return _core.default_threads()

        def set_num_threads(self, num_threads: int) -> None:
            _core.limit_threads(num_threads)

        def get_version(self) -> None:
            return None

    threadpoolctl.register(Controller)
