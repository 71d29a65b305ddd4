"""A user's function in a Python file. Only the user may name one: no case and no saved result can."""

import sys
import traceback
from collections.abc import Callable
from pathlib import Path
from types import ModuleType
from typing import Any

from radialopt.cases.errors import Fault, InputError, suggestion
from radialopt.formats.files import read_bytes


class FileFunction:
    """Another process gets it by running the file again."""

    def __init__(self, spec: str) -> None:
        path, self.__name__ = split_spec(spec)
        self.path, self._function = path.resolve(), load_function(spec)

    def __call__(self, *arguments: Any) -> Any:
        return self._function(*arguments)

    def __reduce__(self) -> tuple[type, tuple[str]]:
        return FileFunction, (f"{self.path}:{self.__name__}",)

    def __eq__(self, other: object) -> bool:
        return isinstance(other, FileFunction) and self.__reduce__() == other.__reduce__()

    def __hash__(self) -> int:
        return hash(self.__reduce__())


def names_file(given: object) -> bool:
    return isinstance(given, str) and (".py:" in given or given.endswith(".py"))


def split_spec(spec: str) -> tuple[Path, str]:
    file, _, name = spec.rpartition(":")
    if not (file.endswith(".py") and name.isidentifier()):
        raise InputError(f"a function of your own is named as in my_file.py:name, not {spec!r}")
    return Path(file).expanduser(), name


def load_function(spec: str) -> Callable[..., Any]:
    """The function that `my_file.py:name` names. The file is run, and may import the modules beside it."""
    path, name = split_spec(spec)
    source, folder = read_bytes(path), str(path.resolve().parent)
    module = ModuleType(f"_heuristic_{path.stem}")
    module.__file__ = str(path.resolve())
    sys.modules[module.__name__] = module  # dataclasses and pickle look it up
    if folder not in sys.path:
        sys.path.insert(0, folder)
    try:
        exec(compile(source, module.__file__, "exec", dont_inherit=True), vars(module))
    except SyntaxError as error:
        raise InputError(Fault(f"is not valid Python: {error.msg}", error.filename, error.lineno)) from None
    except (Exception, SystemExit) as error:
        lines = [
            frame.lineno for frame in traceback.extract_tb(error.__traceback__) if frame.filename == module.__file__
        ]
        cause = f"cannot be loaded: {type(error).__name__}: {error}"
        raise InputError(Fault(cause, str(path), lines[-1] if lines else None)) from None
    if not callable(function := getattr(module, name, None)):
        known = [key for key, value in vars(module).items() if callable(value)]
        raise InputError(Fault(f"has no function {name}{suggestion(name, known)}", str(path)))
    return function
