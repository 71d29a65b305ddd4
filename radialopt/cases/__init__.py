"""The data model: a case, a plan, their checks, and the bundled data. Nothing here reads a file or prices a plan."""

import sys
from importlib import import_module
from types import ModuleType
from typing import Any


def cases() -> list[Any]:
    """List the bundled cases."""
    return import_module("radialopt.formats.bundled").summaries()  # by name, since the readers stand above this part


class _CallablePackage(ModuleType):
    """Each command has a function of its name, and `radialopt.cases` is this package's name too."""

    __call__ = staticmethod(cases)


sys.modules[__name__].__class__ = _CallablePackage
