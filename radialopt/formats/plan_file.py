"""Plans in JSON files: a bare plan, or a saved result that holds one."""

import os
from collections.abc import Mapping
from types import MappingProxyType
from typing import Any, NamedTuple

from pydantic import BaseModel, ValidationError

from radialopt.cases.adding import SETTINGS
from radialopt.cases.case import RECORD_VERSION, Case
from radialopt.cases.errors import Fault, InputError, unread_note
from radialopt.cases.ignoring import Ignored
from radialopt.cases.overrides import NAMES, OF_READING, brought_along, given_overrides, overridden
from radialopt.cases.plan import Plan
from radialopt.cases.switching import Switchable
from radialopt.formats.assembly import check_format_version
from radialopt.formats.files import PathLike, read_json
from radialopt.formats.loading import CaseLike, load_case
from radialopt.formats.migrations import migrated_result
from radialopt.formats.tables.cells import read_id

_SIZES = ("generator_kw", "generator_kvar", "capacitors")


class SavedPlan(NamedTuple):
    plan: Plan
    notes: list[str]
    switchable: Switchable  # what its case was read under, where a result tells
    added_devices: Mapping[str, Any] = MappingProxyType({})
    bank_model: str | None = None
    generator_size_kw: Any = None
    out_of_service: tuple[str, ...] = ()
    overrides: Mapping[str, Any] = MappingProxyType({})

    def with_sizes(self) -> Plan:
        """The plan for a reader who has no case to tell the one size of its generators."""
        if self.plan.generator_kw or self.generator_size_kw is None:
            return self.plan
        return self.plan.replace(generator_kw=dict.fromkeys(self.plan.generators, self.generator_size_kw))


def read_record(source: BaseModel | Mapping[str, Any] | PathLike) -> tuple[dict[str, Any], str | None]:
    """The keys of a saved plan or result, with its format version checked and removed; and its file, if any."""
    file = os.fspath(source) if isinstance(source, str | os.PathLike) else None
    record = source if file is None else read_json(file)
    if not isinstance(record, Mapping | BaseModel):
        raise InputError(Fault('must be a plan, such as {"closed": ["1", "2"]}, or a saved result', file))
    record = dict(record)
    check_format_version(record.pop("format_version", 1), RECORD_VERSION, file)
    return record, file


def load_plan(plan: BaseModel | Mapping[str, Any] | PathLike) -> Plan:
    """The plan in a Plan, a Result, a dictionary of either, or a JSON file of either."""
    return read_plan(plan).plan


def read_plan(plan: BaseModel | Mapping[str, Any] | PathLike) -> SavedPlan:
    if isinstance(plan, Plan):
        return SavedPlan(plan, [], None)
    record, file = read_record(plan)
    if "front" in record:
        raise InputError(Fault("is a front of several plans; give one of the results under its key front", file))
    found = record.get("plan", record)
    if found is None:
        raise InputError(Fault(f"holds no plan: its status is {record.get('status', 'not given')}", file))
    try:
        read = Plan.model_validate(_with_text_ids(found))
    except ValidationError as error:
        raise InputError(Plan.faults_in(error, file)) from None
    # The other keys of a result are its figures, which are computed afresh.
    read_keys = (
        "plan",
        "added_devices",
        "bank_model",
        "overrides",
        "switchable",
        "max_switching",
        "lock",
        "out_of_service",
    )
    beside = [key for key in record if key not in read_keys and ("status" not in record or key in Plan.model_fields)]
    notes = unread_note("key", beside if "plan" in record else (), "the plan file, beside its plan,")
    added, model = record.get("added_devices") or {}, record.get("bank_model")
    if not (isinstance(added, Mapping) and added.keys() <= set(SETTINGS)):
        raise InputError(Fault(f"must hold only the keys {', '.join(SETTINGS)}", file, None, "added_devices"))
    check_bank_model(model, file)
    switchable = record["switchable"] if record.get("switchable") in ("all", "none") else None
    out = record.get("out_of_service") or ()
    if not (isinstance(out, list | tuple) and all(isinstance(name, str) for name in out)):
        raise InputError(Fault('must be a list of ids, such as ["7"]', file, None, "out_of_service"))
    overrides = migrated_result(record)["overrides"]
    if not (isinstance(overrides, Mapping) and overrides.keys() <= set(NAMES)):
        raise InputError(Fault(f"must hold only the keys {', '.join(NAMES)}", file, None, "overrides"))
    overrides = {name: value for name, value in overrides.items() if value is not None}
    return SavedPlan(read, notes, switchable, added, model, record.get("generator_size_kw"), tuple(out), overrides)


def case_for_plan(
    case: CaseLike, plan: BaseModel | Mapping[str, Any] | PathLike | None, overrides: Mapping[str, Any]
) -> Case:
    """The case under the given overrides, and under the others of a saved result."""
    given = given_overrides(overrides)
    saved = {} if plan is None else read_plan(plan).overrides
    # A reader needs its own at once, and a rate of growth its year. A fault in the others is to name their file.
    early: tuple[str, ...] = ("growth_rate", "year") if given.keys() & {"growth_rate", "year"} else ()
    early += () if isinstance(case, Case) else (*OF_READING, "switchable")
    given = {name: saved[name] for name in early if name in saved} | given
    if "ignore" in saved and "ignore" in given:
        given["ignore"] = Ignored().also(saved["ignore"]).also(given["ignore"]).names
    return under_saved(load_case(case, **given), saved, plan)


def under_saved(case: Case, saved: Mapping[str, Any], plan: object) -> Case:
    """The case under those of a saved result's overrides that it has none of its own for."""
    try:
        return overridden(case, given_overrides(brought_along(saved, case._overrides)))
    except InputError as error:
        file = os.fspath(plan) if isinstance(plan, str | os.PathLike) else None
        cause = "the saved result's overrides do not fit: {}; its key plan alone is a plan without them"
        raise InputError(Fault(cause.format(fault), file) for fault in error.faults) from None


def check_bank_model(model: object, file: str | None = None) -> None:
    if model not in (None, "constant_power", "admittance"):
        raise InputError(Fault(f"must be constant_power or admittance, not {model!r}", file, None, "bank_model"))


def _with_text_ids(value: Any, depth: int = 2) -> Any:
    """Scripts write the id 7 as a number, and data frames as 7.0."""
    if depth and isinstance(value, Mapping):
        return {
            key: item if depth == 2 and key in _SIZES else _with_text_ids(item, depth - 1)
            for key, item in value.items()
        }
    if depth and isinstance(value, list | tuple):
        return [_with_text_ids(item, depth - 1) for item in value]
    return read_id(repr(float(value))) if isinstance(value, float) else value
