"""Plans in JSON files: a bare plan, or a saved result that holds one."""

import os
from collections.abc import Mapping
from typing import Any

from pydantic import BaseModel, ValidationError

from radialopt.cases.assembly import check_format_version
from radialopt.cases.cells import read_id
from radialopt.cases.errors import Fault, InputError
from radialopt.cases.files import PathLike, read_json
from radialopt.cases.plan import Plan


def read_record(source: BaseModel | Mapping[str, Any] | PathLike) -> tuple[dict[str, Any], str | None]:
    """The keys of a saved plan or result, with its format version checked and removed; and its file, if any."""
    file = os.fspath(source) if isinstance(source, str | os.PathLike) else None
    record = source if file is None else read_json(file)
    if not isinstance(record, Mapping | BaseModel):
        raise InputError(Fault('must be a plan, such as {"closed": ["1", "2"]}, or a saved result', file))
    record = dict(record)
    check_format_version(record.pop("format_version", 1), file)
    return record, file


def load_plan(plan: BaseModel | Mapping[str, Any] | PathLike) -> Plan:
    """The plan in a Plan, a Result, a dictionary of either, or a JSON file of either."""
    if isinstance(plan, Plan):
        return plan
    record, file = read_record(plan)
    if "front" in record:
        raise InputError(Fault("is a front of several plans; give one of the results under its key front", file))
    found = record.get("plan", record)
    if found is None:
        raise InputError(Fault(f"holds no plan: its status is {record.get('status', 'not given')}", file))
    try:
        return Plan.model_validate(_with_text_ids(found))
    except ValidationError as error:
        raise InputError(Plan.faults_in(error, file)) from None


def _with_text_ids(value: Any, depth: int = 2) -> Any:
    """Scripts write the id 7 as a number, and data frames as 7.0."""
    if depth and isinstance(value, Mapping):
        return {key: _with_text_ids(item, depth - 1) for key, item in value.items()}
    if depth and isinstance(value, list | tuple):
        return [_with_text_ids(item, depth - 1) for item in value]
    return read_id(repr(float(value))) if isinstance(value, float) else value
