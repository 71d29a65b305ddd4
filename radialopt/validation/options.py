"""A method's options, checked."""

from collections.abc import Mapping
from typing import Any, TypeVar

from pydantic import BaseModel, ValidationError

from radialopt.cases.errors import Fault, InputError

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
