"""Which class a model file's name stands for. A file never makes anything be imported."""

import importlib
import pkgutil
from functools import cache
from pathlib import Path
from typing import Any

_BUILT_IN: dict[str, Any] = {}
_USERS: dict[tuple[str, str], Any] = {}


@cache
def architectures() -> dict[str, Any]:
    """Return every model class in this package, by name. A new file needs no further registration."""
    for module in pkgutil.walk_packages([str(Path(__file__).parent)], f"{__package__}."):
        importlib.import_module(module.name)
    return _BUILT_IN


def is_built_in_class(model_class: type) -> bool:
    return model_class.__module__.startswith("fhmodels.")


def register(model_class: Any) -> None:
    """Record a model class. A user's class without an `architecture` goes by its class name, never by its base's."""
    name = vars(model_class).get("architecture")
    if not is_built_in_class(model_class):
        model_class.architecture = name or model_class.__name__
        _USERS[model_class.__module__, model_class.architecture] = model_class
    elif name:
        _BUILT_IN[name] = model_class


def users_class(name: str, module: str) -> Any:
    """Return the imported class of that name from that module, or None.

    A script's classes are in `__main__` while it runs, and under its own name when it is imported.
    """
    if (module, name) in _USERS:
        return _USERS[module, name]
    found = [
        model_class
        for (home, architecture), model_class in _USERS.items()
        if architecture == name and "__main__" in (home, module)
    ]
    return found[0] if len(found) == 1 else None
