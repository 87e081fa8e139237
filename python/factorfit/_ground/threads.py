"""Let threadpoolctl limit our threads, whether it is imported before this package or after it."""

from __future__ import annotations

import os
import sys
from typing import Any

from . import _core

_LIBRARY = "threadpoolctl"


def join_threadpoolctl() -> None:
    """It limits only libraries that have registered, and importing it for that would slow every start."""
    if _LIBRARY in sys.modules:
        _register(sys.modules[_LIBRARY])
    else:
        sys.meta_path.insert(0, _Finder())


def _register(threadpoolctl: Any) -> None:
    if not hasattr(threadpoolctl, "register"):  # Before 3.2.
        return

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


class _Finder:
    """Finds nothing itself: it only asks to be told once threadpoolctl has been loaded."""

    def find_spec(self, name: str, path: Any = None, target: Any = None) -> Any:
        if name != _LIBRARY:
            return None
        for finder in sys.meta_path[sys.meta_path.index(self) + 1 :]:
            if hasattr(finder, "find_spec") and (spec := finder.find_spec(name, path, target)):
                spec.loader = spec.loader and _Loader(spec.loader)  # type: ignore[assignment]
                return spec
        return None


class _Loader:
    def __init__(self, loader: Any) -> None:
        self._loader = loader

    def __getattr__(self, name: str) -> Any:
        return getattr(self._loader, name)

    def exec_module(self, module: Any) -> None:
        module.__loader__ = module.__spec__.loader = self._loader
        self._loader.exec_module(module)
        _register(module)
