"""Running a function once another package has been imported."""

import sys
from collections.abc import Callable, Sequence
from importlib.machinery import ModuleSpec
from importlib.util import find_spec
from types import ModuleType


def on_import(package: str, callback: Callable[[], object]) -> None:
    """Call ``callback`` now if ``package`` is imported, or else as soon as it is."""
    if package in sys.modules:
        callback()
    else:
        sys.meta_path.insert(0, _Watcher(package, callback))


class _Watcher:
    def __init__(self, package: str, callback: Callable[[], object]) -> None:
        self._package, self._callback, self._searching = package, callback, False

    def find_spec(
        self, name: str, path: Sequence[str] | None, target: ModuleType | None = None
    ) -> ModuleSpec | None:
        if name != self._package or self._searching:
            return None
        self._searching = True
        try:
            spec = find_spec(name)
        finally:
            self._searching = False
        if spec is not None and spec.loader is not None:
            execute = spec.loader.exec_module

            def execute_and_call(module: ModuleType) -> None:
                execute(module)
                if module.__name__ == self._package:
                    self._callback()

            spec.loader.exec_module = execute_and_call  # type: ignore[method-assign]
        return spec
