"""Plans in JSON files: a bare plan, or a saved result that holds one."""

import os
from collections.abc import Iterator, Mapping
from contextlib import suppress
from numbers import Integral
from types import MappingProxyType
from typing import Any, NamedTuple

from pydantic import BaseModel, ValidationError

from radialopt.cases.adding import SETTINGS
from radialopt.cases.case import RECORD_VERSION, Case
from radialopt.cases.errors import Fault, InputError
from radialopt.cases.holding import listed_ids
from radialopt.cases.ignoring import Ignored, ignoring
from radialopt.cases.overrides import NAMES, OF_READING, SUPPLY_LIMITS, brought_along, given_overrides, overridden
from radialopt.cases.parts import GREATEST
from radialopt.cases.plan import Plan
from radialopt.formats.assembly import check_format_version
from radialopt.formats.files import PathLike, read_json
from radialopt.formats.loading import CaseLike, load_case
from radialopt.formats.migrations import migrated_net, migrated_result
from radialopt.formats.pandapower.conversion import Conversion
from radialopt.formats.pandapower.net import Net
from radialopt.formats.pandapower.workbook import is_net_workbook, read_net
from radialopt.formats.refusals import NOTHING_IGNORED
from radialopt.formats.tables.cells import read_id

PlanSource = BaseModel | Mapping[str, Any] | PathLike | list[Any] | tuple[Any, ...]

_LIMITS = ("switchable", "max_switching", "fault", "lock", "out_of_service")  # a result states them, whoever set them
_READ_KEYS = {"plan", "steps", "added_devices", "bank_model", "generator_size_kw", "overrides", *_LIMITS}
_FIGURES = {"objective", "lower_bound", "gap", "loss_kw", "loss_kwh", "vmin_pu", "vmax_pu", "open", "seconds", "seed"}
_LISTS = ("ignore", "source", "fault", "lock", "out_of_service", "cap")
_SIZES = ("generator_kw", "generator_kvar", "capacitors")


class SavedStep(NamedTuple):
    id: str | None  # with none, the steps come in the case's order
    plan: Plan
    open: tuple[str, ...] | None = None  # in place of the plan's closed branches


class SavedPlan(NamedTuple):
    plan: Plan  # of a sequence, the first
    added_devices: Mapping[str, Any] = MappingProxyType({})
    bank_model: str | None = None
    generator_size_kw: Any = None
    overrides: Mapping[str, Any] = MappingProxyType({})
    steps: tuple[SavedStep, ...] = ()

    def with_sizes(self) -> Plan:
        """The plan for a reader who has no case to tell the one size of its generators."""
        if self.plan.generator_kw or self.generator_size_kw is None:
            return self.plan
        return self.plan.replace(generator_kw=dict.fromkeys(self.plan.generators, self.generator_size_kw))


def read_record(source: PlanSource) -> tuple[dict[str, Any], str | None]:
    """The keys of a saved plan or result, with its format version checked and removed; and its file, if any."""
    file = os.fspath(source) if isinstance(source, str | os.PathLike) else None
    record = source if file is None else read_json(file)
    if not isinstance(record, Mapping | BaseModel):
        raise InputError(Fault('must be a plan, such as {"closed": ["1", "2"]}, or a saved result', file))
    record = dict(record)
    check_format_version(record.pop("format_version", 1), RECORD_VERSION, file)
    return record, file


def load_plan(plan: PlanSource) -> Plan:
    """The plan in a Plan, a Result, a dictionary of either, or a JSON file of either."""
    return read_plan(plan).plan


def read_plan(plan: PlanSource, ignored: Ignored = NOTHING_IGNORED, takes_steps: bool = False) -> SavedPlan:
    if isinstance(plan, Plan):
        return SavedPlan(plan)
    record, file = read_record({"steps": plan} if is_sequence(plan) else plan)
    if record.get("steps") and not takes_steps:
        raise InputError(Fault("has a plan for each step; give the plan of one of those under its key steps", file))
    if "front" in record:
        raise InputError(Fault("is a front of several plans; give one of the results under its key front", file))
    if "sites" in record:
        raise InputError(Fault("has a plan for each bus; give the plan of one of the rows under its key sites", file))
    if "outages" in record:
        raise InputError(Fault("has a plan for each outage; give one of the results under its key outages", file))
    steps = _read_steps(record, file) if record.get("steps") else ()
    found = steps[0].plan if steps else record.get("plan", record)
    if found is None:
        raise InputError(Fault(f"holds no plan: its status is {record.get('status', 'not given')}", file))
    try:
        read = Plan.model_validate(_with_text_ids(found))
    except ValidationError as error:
        raise InputError(Plan.faults_in(error, file)) from None
    if faults := ignored.refusal("key", _unread_keys(record), file, "move it into plan or overrides"):
        raise InputError(faults)
    added, model = record.get("added_devices") or {}, record.get("bank_model")
    if not (isinstance(added, Mapping) and added.keys() <= set(SETTINGS)):
        raise InputError(Fault(f"must hold only the keys {', '.join(SETTINGS)}", file, None, "added_devices"))
    for name, value in added.items():
        if not all(map(_is_plain, value if isinstance(value, list | tuple) else [value])):
            raise InputError(Fault(f"{name} cannot be {repr(value)[:60]}", file, None, "added_devices"))
    check_bank_model(model, file)
    return SavedPlan(read, added, model, record.get("generator_size_kw"), _overrides_of(record, file), steps)


def is_sequence(given: object) -> bool:
    """Whether it is a list of plans or of steps."""
    return (
        isinstance(given, list | tuple) and bool(given) and all(isinstance(each, Mapping | BaseModel) for each in given)
    )


def _read_steps(record: Mapping[str, Any], file: str | None) -> tuple[SavedStep, ...]:
    """A step is a plan, or has one under `plan`. Its open branches may take the place of the closed ones."""
    if not is_sequence(record["steps"]) or record.get("plan") is not None:
        wanted = 'a list such as [{"id": "1", "open": ["7", "9"]}, {"id": "2", "plan": {"closed": ["1"]}}]'
        raise InputError(Fault(f"must be {wanted}, with no other plan beside it", file, None, "steps"))
    steps = []
    for at, step in enumerate(map(_with_text_ids, map(dict, record["steps"]))):
        name, opened, place = step.pop("id", None), None, f"steps[{at}]"
        if "plan" not in step and "closed" not in step and isinstance(step.get("open"), list | tuple):
            opened, step["closed"] = tuple(map(str, step.pop("open"))), ()
        try:
            plan = Plan.model_validate(_with_text_ids(step.get("plan", step)))
        except ValidationError as error:
            faults = Plan.faults_in(error, file)
            raise InputError(
                Fault(each.cause, file, None, ".".join(filter(None, (place, each.field)))) for each in faults
            ) from None
        if "plan" in step and (beside := step.keys() & Plan.model_fields):
            raise InputError(Fault(f"has {min(beside)} beside its plan; move it into that", file, None, place))
        steps.append(SavedStep(None if name is None else str(name), plan, opened))
    return tuple(steps)


def _unread_keys(record: Mapping[str, Any]) -> Iterator[str]:
    """Those beside a plan that are no comment, and no figure of a result. Such figures are computed afresh."""
    for key, value in record.items() if record.keys() & {"plan", "steps"} else ():
        is_input = key in Plan.model_fields or key in NAMES or key in SETTINGS
        is_other = "status" not in record and not isinstance(value, str)
        if key not in _READ_KEYS | _FIGURES and value is not None and (is_input or is_other):
            yield key


def _overrides_of(record: dict[str, Any], file: str | None) -> dict[str, Any]:
    saved = migrated_result(record)["overrides"]
    if not (isinstance(saved, Mapping) and saved.keys() <= set(NAMES)):
        raise InputError(Fault(f"must hold only the keys {', '.join(NAMES)}", file, None, "overrides"))
    overrides: dict[str, Any] = {}
    for name, value in (*saved.items(), *((name, record.get(name)) for name in _LIMITS)):
        items = value if name in _LISTS and isinstance(value, list | tuple) else [] if value is None else [value]
        is_plain = all(map(_is_plain, items)) or (name in ("relative", "schedule") and isinstance(value, bool))
        if name == "cables" and items:
            if not (isinstance(value, list) and all(isinstance(row, dict) for row in value)):
                raise InputError(Fault("must be a list of cable types", file, None, name))
        elif not is_plain or (name == "switchable" and value not in ("all", "none", None)):
            wanted = "all or none" if name == "switchable" else "a list of names" if name in _LISTS else "a number"
            raise InputError(Fault(f"must be {wanted}, not {repr(value)[:60]}", file, None, name))
        if items and name in _LISTS:
            overrides[name] = list(dict.fromkeys((*overrides.get(name, ()), *items)))
        elif items:
            overrides.setdefault(name, value)
    return overrides


def _is_plain(value: object) -> bool:
    is_whole = isinstance(value, Integral) and not isinstance(value, bool) and abs(int(value)) <= GREATEST
    return is_whole or isinstance(value, str | float)


def case_for_plan(case: CaseLike, plan: PlanSource | None, overrides: Mapping[str, Any]) -> Case:
    """The case under the given overrides, and under the others of a saved result."""
    if plan is None:
        return load_case(case, **overrides)
    given = given_overrides(overrides)
    ignored = (case._ignored if isinstance(case, Case) else NOTHING_IGNORED).also(given.get("ignore"))
    saved = read_plan(plan, ignored, takes_steps=True)
    return scheduled_for(saved, case_as_saved(case, saved.overrides, given, None if saved.steps else saved.plan, plan))


def scheduled_for(saved: SavedPlan, case: Case) -> Case:
    """Steps on a case with periods and no stages can only be a schedule."""
    is_meant = saved.steps and case.periods and not (case.stages or case.schedule or "schedule" in case._overrides)
    return overridden(case, {"schedule": True}) if is_meant else case


def case_as_saved(
    case: CaseLike, saved: Mapping[str, Any], given: Mapping[str, Any], plan: Plan | None, source: object = None
) -> Case:
    """The case that a plan is of. The `saved` overrides came with it from `source`."""
    # A reader needs its own at once, and a rate of growth its year. A fault in the others is to name their file.
    early: tuple[str, ...] = ("growth_rate", "year") if given.keys() & {"growth_rate", "year"} else ()
    early += () if isinstance(case, Case) else (*OF_READING, "switchable")
    early += ("cables", "cable_kv")  # before any share of the ratings
    first = {name: saved[name] for name in early if name in saved} | dict(given)
    if "ignore" in early and "ignore" in saved:
        first["ignore"] = Ignored().also(saved["ignore"]).also(given.get("ignore")).names
    try:
        loaded = load_case(case, **first)
    except InputError:
        if not (migrated := _migrated(case, plan, {**saved, **first})):
            raise
    else:
        migrated = None if plan is None or _is_of(plan, loaded) else _migrated(case, plan, {**saved, **first})
    return under_saved(load_case(migrated, **first) if migrated else loaded, saved, source)


def _is_of(plan: Plan, case: Case) -> bool:
    """As far as its ids and their number tell."""
    closed, fed = set(plan.closed), sum(not bus.is_source for bus in case.buses)
    fixed = {branch.id for branch in case.branches if branch.closed and not branch.switchable}
    return len(closed) == fed and fixed <= closed <= {branch.id for branch in case.branches}


def _migrated(case: CaseLike, plan: Plan | None, overrides: Mapping[str, Any]) -> Case | None:
    """None unless the case is a net, and the plan names single elements of it."""
    if plan is None or overrides.get("switchable") or overrides.get("fault"):
        return None
    with suppress(InputError):  # the usual reading reports the same
        ignored = Ignored().also(overrides.get("ignore"))
        path = os.path.expanduser(case) if isinstance(case, str | os.PathLike) else ""
        if isinstance(case, dict) or path.lower().endswith(".json") or is_net_workbook(path):
            usual = Conversion(Net.of(case, None, ignored) if isinstance(case, dict) else read_net(path, None, ignored))
            out = list(listed_ids("--out-of-service", overrides.get("out_of_service"), ()))
            if not usual.is_tree(set(plan.closed), out) and (net := migrated_net(usual, set(plan.closed), out)):
                return net.case()
    return None


def under_saved(case: Case, saved: Mapping[str, Any], source: object) -> Case:
    """The case under those of a saved result's overrides that it has none of its own for."""
    brought = brought_along(saved, case._overrides)
    try:
        names = (name.strip() for each in Ignored().also(brought.get("ignore")).names for name in each.split(","))
        if unheeded := [name for name in names if name not in case._ignored and name.lower() not in SUPPLY_LIMITS]:
            raise InputError(f"it was found with {ignoring(unheeded)}, but {case.name} was read without that")
        if brought.get("max_switching") == case.limits.max_switching:
            brought.pop("max_switching", None)
        if set(brought.get("fault", ())) == set(case.fault) and "fault" in case._overrides:
            brought.pop("fault", None)
        if all(name in case._holds.out_of_service for name in brought.get("out_of_service", ())):
            brought.pop("out_of_service", None)
        return overridden(case, given_overrides(brought))
    except InputError as error:
        file = os.fspath(source) if isinstance(source, str | os.PathLike) else None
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
