"""The exact answer for a case, solved once and kept by the case's content."""

import math
import os
from contextlib import suppress
from functools import cache
from pathlib import Path

from pydantic import ValidationError

from radialopt.cases.case import Case
from radialopt.cases.errors import InputError
from radialopt.formats.files import read_text, write_text
from radialopt.solving import pareto
from radialopt.studies.bench.indicators import points_of
from radialopt.studies.bench.methods import digest, packed_case
from radialopt.studies.bench.records import Point
from radialopt.studies.bench.store import Store
from radialopt.studies.references import best_known, is_restoration
from radialopt.validation.result import Record, Status, library_versions, signed
from radialopt.version import __version__


class Exact(Record):
    """What an exact method reached, in values that are minimised. For a front, `optimal` means the whole front."""

    status: Status
    time_limit: float | None
    objective: float | None = None
    lower_bound: float | None = None
    operations: int | None = None  # of a restoration
    front: tuple[Point, ...] = ()
    front_bounds: tuple[float | None, ...] = ()
    cached: bool = False

    def serves(self, time_limit: float | None) -> bool:
        """An unproven answer is used again, as unproven, only by those who would not have waited longer."""
        had, has = (math.inf if limit is None else limit for limit in (self.time_limit, time_limit))
        return self.status in ("optimal", "infeasible") or has <= had < math.inf


@cache
def code_digest() -> str:
    """Of all that decides a result, so that an edited checkout is not served the results of the old one."""
    package = Path(__file__).parents[2]
    patterns = (
        "*.py",
        *(
            f"{part}/**/*.py"
            for part in ("cases", "validation", "models", "proofs", "heuristics", "restoration", "studies/bench")
        ),
    )
    files = (file for pattern in patterns for file in sorted(package.glob(pattern)))
    return digest(*(file.read_bytes().replace(b"\r\n", b"\n") for file in files))


def code_version() -> str:
    """Tells two states of the code apart, even under one version number."""
    return f"{__version__} ({code_digest()[:12]})"


def content_digest(case: Case) -> str:
    """The same for a case under any name or path, and after a release has added a field."""
    return digest(case.model_dump(exclude={"name", "source", "synthetic"}, exclude_defaults=True))


def content_key(case: Case) -> str:
    """Of what this code and these libraries compute on it."""
    own = [packed_case(case)[1]] if case.objective.function else []
    return digest(content_digest(case), library_versions(), code_digest(), *own)


def cache_folder() -> Path:
    shared = os.environ.get("XDG_CACHE_HOME") or os.environ.get("LOCALAPPDATA") or os.path.expanduser("~/.cache")
    return Path(os.environ.get("RADIALOPT_CACHE") or Path(shared) / "radialopt")


def exact_answer(case: Case, key: str, front: bool, time_limit: float | None, store: Store) -> Exact:
    """From the campaign's folder, else from the user's cache, else solved. An interrupted proof is never kept."""
    if case.objective.function:  # which may read anything
        return _solved(case, front, time_limit)
    name = f"{'front' if front else 'optimum'}-{key}"
    file, texts = cache_folder() / f"{name}.json", [store.get(name)]
    with suppress(InputError):
        texts.append(read_text(file))
    saved = []
    for text in filter(None, texts):
        with suppress(ValidationError):
            saved.append(Exact.model_validate_json(text))
    usable = [each.model_copy(update={"cached": True}) for each in saved if each.serves(time_limit)]
    exact = min(usable, key=lambda each: each.status in ("feasible", "unknown"), default=None)
    if exact is None:
        exact = _solved(case, front, time_limit)
        with suppress(InputError):  # a read-only home costs only the sharing between folders
            write_text(file, exact.model_dump_json())
    store.put(name, exact.model_dump_json())
    return exact


def _solved(case: Case, front: bool, time_limit: float | None) -> Exact:
    if not front:
        if (best := best_known(case, time_limit=time_limit)).interrupted:
            raise KeyboardInterrupt
        objective, bound = signed(best.sign, best.objective), signed(best.sign, best.bound)
        operations = best.switching_operations if is_restoration(case) else None
        return Exact(
            status=best.status, time_limit=time_limit, objective=objective, lower_bound=bound, operations=operations
        )
    if (found := pareto(case, time_limit=time_limit)).interrupted:
        raise KeyboardInterrupt
    return Exact(
        status="feasible" if found.status == "optimal" and not found.complete else found.status,
        time_limit=time_limit,
        front=points_of(found).tolist(),
        front_bounds=tuple(point.lower_bound for point in found.front),
    )
