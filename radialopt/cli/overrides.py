"""The flags that change a case for one run."""

from collections.abc import Mapping
from typing import TYPE_CHECKING, Any, Literal, NamedTuple, TypeVar

from radialopt.cli.devices import DEVICE_FLAGS, equipped
from radialopt.cli.flags import Flag, gathering

if TYPE_CHECKING:
    from radialopt.cases.case import Case
    from radialopt.formats.files import PathLike
    from radialopt.validation.result import Run

Answer = TypeVar("Answer", bound="Run")

_OF_THE_NETWORK = {
    "ignore": Flag(list[str], "NAMES", "Columns, sheets, files or tables that do not matter."),
    "kv": Flag(float, "KV", "The voltage between lines, for bare tables."),
    "source": Flag(list[str], "BUS", "The source of tables that mark none, as in 1."),
    "switchable": Flag(Literal["all", "none"], None, "Free every line and switch, or keep the present topology."),
    "cables": Flag(str, "FILE", "Priced cable types that may replace a pandapower net's lines."),
    "cable_kv": Flag(float, "KV", "The level of the lines that those types are for."),
    "max_switching": Flag(int, "N", "Most branches that may change state; a swap is 2.", least=0),
    "fault": Flag(list[str], "IDS", "Faulted branches; buses may then go unserved."),
    "lock": Flag(list[str], "IDS", "Branches that keep their present state, as in 7,9."),
    "out_of_service": Flag(list[str], "IDS", "Branches that are open and stay so."),
}
_OF_THE_STUDY = {
    "minimize": Flag(str, "SUM", 'Terms, as in "loss + 0.6*squared_deviation"; or file.py:name.'),
    "maximize": Flag(str, "SUM", "The same, as in generation."),
    "relative": Flag(bool, None, "Divide each term by its value in the present state."),
    "cap": Flag(list[str], "TERM=MOST", "Limit a term, as in saidi=2.3. Repeatable."),
    "schedule": Flag(bool, None, "A plan for each period; --max-switching then caps all operations."),
    "max_per_switch": Flag(int, "N", "Most operations of one branch, over time.", least=0),
    "vmin_pu": Flag(float, "PU", "Lowest voltage allowed, at every bus."),
    "vmax_pu": Flag(float, "PU", "Highest voltage allowed, at every bus."),
    "max_feeders": Flag(int, "N", "Most closed branches at the sources."),
    "max_loading": Flag(str, "SHARE", "Of each rating: 0.8 or 80%; inf lifts them."),
    "growth_rate": Flag(str, "RATE", "Yearly growth of the loads: 0.07 or 7%."),
    "year": Flag(float, "N", "Years of load growth."),
}


class Changes(NamedTuple):
    """The flags that were given."""

    overrides: Mapping[str, Any] = {}
    devices: Mapping[str, Any] = {}

    @classmethod
    def of(cls, given: Mapping[str, Any]) -> "Changes":
        devices = {name: value for name, value in given.items() if name in DEVICE_FLAGS}
        return cls({name: value for name, value in given.items() if name not in devices}, devices)

    def load(self, name: str) -> "Case":
        from radialopt.formats.loading import load_case

        return equipped(load_case(name, **self.overrides), self.devices)

    def load_for_plans(self, name: str, saved: "PathLike | None") -> "Case":
        """Also under what a saved result brings along."""
        from radialopt.formats.plan_file import case_for_plan

        return equipped(case_for_plan(name, saved, self.overrides), self.devices, has_plan=True)

    def noted_in(self, answer: Answer) -> Answer:
        """The answer with the flags among its options, as they were typed."""
        given = {name: ",".join(value) if isinstance(value, list) else value for name, value in self.overrides.items()}
        return answer.model_copy(update={"options": {**answer.options, "case_overrides": given}}) if given else answer


NONE = Changes()
with_case_flags = gathering("changes", _OF_THE_STUDY | _OF_THE_NETWORK | DEVICE_FLAGS, Changes.of)
_OF_LIMITS = {name: flag for name, flag in _OF_THE_STUDY.items() if name not in ("minimize", "maximize", "relative")}
with_limit_flags = gathering("changes", {"fault": _OF_THE_NETWORK["fault"]} | _OF_THE_NETWORK | _OF_LIMITS, Changes.of)
with_network_flags = gathering("changes", _OF_THE_NETWORK, Changes.of)
