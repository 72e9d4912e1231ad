"""Public names that are imported on first use, so that `--help` does not wait for JAX."""

import importlib
from collections.abc import Callable, Mapping, Sequence
from typing import Any


def getter(package: str, public: Mapping[str, Sequence[str]]) -> Callable[[str], Any]:
    """A package's `__getattr__`. `public` lists the names that each of its modules gives it."""

    def get(name: str) -> Any:
        for module, names in public.items():
            if name in names:
                return getattr(importlib.import_module(f"{package}.{module}"), name)
        raise AttributeError(f"module {package!r} has no attribute {name!r}")

    return get
