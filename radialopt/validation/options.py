"""A method's options and limits, checked."""

import math
from collections.abc import Mapping
from numbers import Integral, Real
from typing import Any, TypeVar

from pydantic import BaseModel, ValidationError

from radialopt.cases.errors import Fault, InputError

DEFAULT_GAP = 1e-4
Options = TypeVar("Options", bound=BaseModel)


def parse_options(model: type[Options], method: str, options: Mapping[str, Any] | None) -> Options:
    if not isinstance(options or {}, Mapping):
        raise InputError(f"the options of {method} are a dictionary by name, not {options!r}")
    try:
        return model(**(options or {}))
    except ValidationError as error:
        known = ", ".join(model.model_fields) or "none"
        raise InputError(
            Fault(f"{method} option {'.'.join(map(str, fault['loc']))}: {fault['msg']} (its options: {known})")
            for fault in error.errors()
        ) from None


def check_numbers(time_limit: float | None, gap: float, seed: int, **counts: int | None) -> None:
    if time_limit is not None and not (isinstance(time_limit, Real) and 0 <= time_limit <= math.inf):
        raise InputError(f"the time limit is a number of seconds, not {time_limit!r}")
    if not (isinstance(gap, Real) and 0 <= gap < 1):
        raise InputError(f"the gap is a fraction from 0 to below 1 (0.01 is 1 %), not {gap!r}")
    for name, value, least in (("seed", seed, 0), *((name, count, 1) for name, count in counts.items())):
        if value is not None and not (isinstance(value, Integral) and value >= least):
            raise InputError(f"{name} is a whole number of at least {least}, not {value!r}")
