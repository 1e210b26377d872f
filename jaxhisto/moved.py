"""Modules that a release had at another path. Users' pickles and imports name them."""

import sys
from collections.abc import Sequence
from importlib import import_module
from importlib.machinery import ModuleSpec
from types import ModuleType

_PRESENT_PATHS = {
    "jaxhisto.element.function": "jaxhisto.function.parameterised",
    "jaxhisto.element.snapshot": "jaxhisto.function.parameterised",
    "jaxhisto.field.adapt": "jaxhisto.adaptivity.adapt",
    "jaxhisto.field.averages": "jaxhisto.fit.averages.fit",
    "jaxhisto.field.estimate": "jaxhisto.adaptivity.estimate",
    "jaxhisto.field.image": "jaxhisto.sampling.image",
    "jaxhisto.field.reconstruction": "jaxhisto.fit.reconstruction",
}


class _Importer:
    def find_spec(
        self, name: str, path: Sequence[str] | None, target: ModuleType | None = None
    ) -> ModuleSpec | None:
        return ModuleSpec(name, self) if name in _PRESENT_PATHS else None  # type: ignore[arg-type]

    def create_module(self, spec: ModuleSpec) -> None:
        return None

    def exec_module(self, module: ModuleType) -> None:
        sys.modules[module.__name__] = import_module(_PRESENT_PATHS[module.__name__])


def keep_old_paths() -> None:
    """Let an import of an old path give the present module."""
    sys.meta_path.append(_Importer())
