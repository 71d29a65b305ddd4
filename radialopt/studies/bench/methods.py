"""The methods of a campaign, packed so that they can travel to a worker and be told from a changed version."""

import ast
import hashlib
import io
import os
import pickle
import sys
import sysconfig
from collections.abc import Iterable, Iterator, Mapping
from contextlib import contextmanager, suppress
from dataclasses import dataclass, field
from pathlib import Path
from tempfile import TemporaryDirectory
from types import CodeType, ModuleType
from typing import Any

import cloudpickle

from radialopt.cases.case import Case
from radialopt.cases.errors import InputError, some, suggestion
from radialopt.cases.objective import function_name
from radialopt.formats.files import read_bytes, write_bytes
from radialopt.formats.functions import FileFunction, load_function, split_spec
from radialopt.heuristics.custom import (
    Search,
    check_signature,
    declares_estimates,
)
from radialopt.heuristics.registry import HEURISTICS, heuristic, open_schedule
from radialopt.solving import METHODS
from radialopt.validation.options import parse_options

Methods = str | Search | Iterable[str | Search] | Mapping[str, str | Search]
_STANDARD_LIBRARY = sysconfig.get_path("stdlib")


@dataclass(frozen=True)
class Method:
    """One of ours by `name`; a function `name` in the first of `sources`; or a `pickled` function."""

    name: str
    fingerprint: str
    options: bytes  # pickled, since a user's may be any objects
    folder: str = ""
    sources: dict[str, bytes] = field(default_factory=dict)
    pickled: bytes = b""
    declares_estimates: bool = False

    @property
    def is_own(self) -> bool:
        return bool(self.sources or self.pickled)


def digest(*parts: object) -> str:
    return hashlib.sha256(repr(parts).encode("utf-8", "backslashreplace")).hexdigest()


def pack_methods(methods: Methods, options: Mapping[str, Mapping[str, Any]]) -> dict[str, Method]:
    """Each method by its label. Unknown methods, faulty files and bad options are refused before anything runs."""
    labelled = _labelled(methods)
    if not labelled:
        raise InputError("name at least one method")
    for label, values in options.items():
        if label not in labelled or not isinstance(values, Mapping):
            raise InputError(f"options go by method, one of {some(labelled)}; {label!r} does not hold such options")
    return {label: _pack(label, method, dict(options.get(label, {}))) for label, method in labelled.items()}


def _labelled(methods: Methods) -> dict[str, str | Search]:
    if isinstance(methods, Mapping):
        return {str(label): method for label, method in methods.items()}
    if isinstance(methods, str):
        methods = [name.strip() for name in methods.split(",") if name.strip()]
    labelled: dict[str, str | Search] = {}
    for method in methods if isinstance(methods, Iterable) else [methods]:
        if not isinstance(method, str):
            labelled[unused_label(function_name(method), labelled)] = method
            continue
        label, _, name = method.partition("=")
        if not (label and name) or "/" in label or os.sep in label:
            label = name = method
        if label in labelled:
            raise InputError(f"the method {label} is named twice; to compare settings, label one, as in other={name}")
        labelled[label] = name
    return labelled


def unused_label(name: str, taken: Mapping[str, object]) -> str:
    labels = (name if count == 1 else f"{name} ({count})" for count in range(1, len(taken) + 2))
    return next(label for label in labels if label not in taken)


def _pack(label: str, method: str | Search, options: dict[str, Any]) -> Method:
    if callable(method):
        check_signature(method, label, options)
        (pickled, of_function), (keywords, of_options) = _by_value(label, method), _by_value(label, options)
        fingerprint, declared = digest(of_function, of_options), declares_estimates(method)
        return Method(function_name(method), fingerprint, keywords, pickled=pickled, declares_estimates=declared)
    if not isinstance(method, str):
        raise InputError(f"a method is a name, my_file.py:search or a function, not {method!r}")
    if ":" in method or method.endswith(".py"):
        path, name = split_spec(method)
        folder, sources = str(path.resolve().parent), _sources(path)
        with _own_imports(folder):
            check_signature(function := load_function(method), label, options)
        keywords, of_options = _by_value(label, options)
        fingerprint, declared = digest(name, sources, of_options), declares_estimates(function)
        return Method(name, fingerprint, keywords, folder, sources, declares_estimates=declared)
    if method not in METHODS:
        hint = suggestion(method, METHODS) or f"; choose from {', '.join(METHODS)}, or my_file.py:search"
        raise InputError(f"there is no method {method!r}{hint}")
    if method in HEURISTICS:
        settings = parse_options(heuristic(method).Options, label, options)
        fitted = open_schedule(method, settings)  # to set the default length is to ask for another run
    else:
        from radialopt.proofs.portfolio import Options

        settings, fitted = parse_options(Options, label, options), None
    return Method(method, digest(method, settings.model_dump_json(), fitted), pickle.dumps(options))


def packed_case(case: Case) -> tuple[bytes, str]:
    """A case as it goes to a worker, and the fingerprint of its objective if that is a user's function."""
    function = case.objective.function
    if function is None:
        return pickle.dumps(case), ""
    if isinstance(function, FileFunction):
        return pickle.dumps(case), digest(_sources(function.path))
    return _by_value("the objective", case)[0], _by_value("the objective", function)[1]


def _sources(path: Path) -> dict[str, bytes]:
    """A file, then the modules and packages beside it that it imports, directly or not."""
    main = path.resolve()
    sources, waiting = {main.name: read_bytes(path)}, [main.name]
    while waiting:
        for name in _imported_names(sources[waiting.pop()]):
            package = main.parent / name
            is_local = name not in ("radialopt", *sys.stdlib_module_names)
            for file in [main.with_name(f"{name}.py"), *sorted(package.rglob("*.py"))] if is_local else []:
                if file.is_file() and (key := file.relative_to(main.parent).as_posix()) not in sources:
                    sources[key] = read_bytes(file)
                    waiting.append(key)
    return sources


def _imported_names(source: bytes) -> Iterator[str]:
    with suppress(SyntaxError, ValueError):  # loading the file reports these
        for node in ast.walk(ast.parse(source)):
            if isinstance(node, ast.Import):
                yield from (alias.name.partition(".")[0] for alias in node.names)
            elif isinstance(node, ast.ImportFrom) and node.module and not node.level:
                yield node.module.partition(".")[0]


@contextmanager
def unpacked(method: Method) -> Iterator[Search]:
    """A fresh copy of a user's function, so that no run sees what another left behind."""
    if method.pickled:
        yield pickle.loads(method.pickled)
        return
    with TemporaryDirectory() as scratch:
        folder = Path(method.folder)  # preferred, for the sake of data files beside the code
        if not all(_holds(folder / name, source) for name, source in method.sources.items()):
            folder = Path(scratch).resolve()
            for name, source in method.sources.items():
                write_bytes(folder / name, source)
        with _own_imports(str(folder)):
            yield load_function(f"{folder / next(iter(method.sources))}:{method.name}")


def _holds(path: Path, source: bytes) -> bool:
    return os.path.isfile(path) and read_bytes(path) == source


@contextmanager
def _own_imports(folder: str) -> Iterator[None]:
    """Forget what the block imports from a user's folder, since another folder may use the same names."""
    path, known, no_bytecode = list(sys.path), set(sys.modules), sys.dont_write_bytecode
    sys.dont_write_bytecode = True  # which would hide an edit made within the same second
    try:
        yield
    finally:
        sys.path[:], sys.dont_write_bytecode = path, no_bytecode
        sys.path_importer_cache.pop(folder, None)
        for name in set(sys.modules) - known:
            if _users_file(sys.modules[name]).startswith(os.path.join(folder, "")):
                del sys.modules[name]


def _users_file(module: ModuleType | None) -> str:
    """The source file of a module that is neither installed nor ours; else empty."""
    names = vars(module) if type(module) is ModuleType else {}
    file = str(names.get("__file__"))
    is_installed = file.startswith(_STANDARD_LIBRARY) or "site-packages" in file or "dist-packages" in file
    is_ours = names.get("__name__", "").partition(".")[0] == "radialopt"
    return file if file.endswith(".py") and not (is_installed or is_ours) else ""


def _by_value(label: str, thing: object) -> tuple[bytes, str]:
    """A pickle that holds the user's own modules rather than their names, and its fingerprint."""
    registered = cloudpickle.list_registry_pickle_by_value()
    own = [m for name, m in list(sys.modules.items()) if _users_file(m) and m.__name__ == name not in registered]
    for module in own:
        cloudpickle.register_pickle_by_value(module)
    try:
        with suppress(Exception):
            stable = io.BytesIO()
            _StablePickler(stable).dump(thing)
            return cloudpickle.dumps(thing), digest(stable.getvalue())
    finally:
        for module in own:
            cloudpickle.unregister_pickle_by_value(module)
    try:  # a module that holds a lock or an open file can still be imported by name
        pickled = cloudpickle.dumps(thing)
    except Exception as error:
        cause = f"{label} cannot be sent to a worker ({error}); put it in a file, and name it as my_file.py:search"
        raise InputError(cause) from None
    files = sorted(filter(os.path.isfile, map(_users_file, own)))
    return pickled, digest(pickled, *map(read_bytes, files))


class _StablePickler(cloudpickle.Pickler):
    """Leaves out what differs between two processes that hold the same code: addresses, set order, line numbers."""

    def reducer_override(self, thing: Any) -> Any:
        if isinstance(thing, CodeType):
            return tuple, (
                [thing.co_code, thing.co_consts, thing.co_names, thing.co_varnames, thing.co_exceptiontable],
            )
        module = getattr(thing, "__module__", "") if isinstance(thing, type) else ""
        if module and (module == "__main__" or _users_file(sys.modules.get(module))):
            members = {name: each for name, each in vars(thing).items() if name not in _CLASS_BOOKKEEPING}
            return type, (thing.__qualname__, thing.__bases__), members
        return super().reducer_override(thing)

    def persistent_id(self, thing: Any) -> list[str] | None:
        if type(thing) in (set, frozenset) and all(isinstance(item, str) for item in thing):
            return sorted(thing)
        return None


_CLASS_BOOKKEEPING = ("__dict__", "__weakref__", "__slotnames__", "__firstlineno__", "_abc_impl")
