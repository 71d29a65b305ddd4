"""Hussain & Roy: Tables I to VII."""

from collections.abc import Iterator
from functools import partial
from typing import Any, NamedTuple

from radialopt.cases.case import Case
from radialopt.formats.loading import load_case
from radialopt.studies.reproduce.records import PrintedResult
from radialopt.studies.reproduce.study import Study
from radialopt.studies.reproduce.verdicts import agrees, distance, judge_number, judge_text
from radialopt.validation.evaluation import evaluate
from radialopt.validation.result import Result

READING, TOLERANCE = "reading A", 1e-3
NOTES = (
    "Reading A: the network is baran33mg (MATPOWER's case33mg), a voltage difference is one of magnitudes, and "
    "figures agree if within 0.1 %, since the base cases differ by nearly that.",
    "Tables II to V are priced in the states that the paper says it reached. Its steps, as run here, take another way.",
    "The optimum is over every radial plan, whatever its voltages. Times are not compared.",
)
_judge = partial(judge_number, reading=READING, tolerance=TOLERANCE)


class Variant(NamedTuple):
    """One of the two published forms of the 33-bus network."""

    case: Case
    base: Result
    proof: Result

    def loss_kw(self, opened: str) -> float:
        return evaluate(self.case, open=opened).loss_kw or 0.0

    def saving_percent(self, loss_kw: float | None) -> float:
        assert loss_kw and self.base.loss_kw
        return 100 * (1 - loss_kw / self.base.loss_kw)


def run(study: Study) -> None:
    study.notes += NOTES
    study.step("sweeping every radial plan of the 33-bus network, in both its published forms")
    cases = [load_case(name).with_limits(vmin_pu=0) for name in ("baran33mg", "baran33")]
    variants = [Variant(case, evaluate(case), study.search(case, "enumerate")) for case in cases]
    main = variants[0]
    for state in study.printed["states"]:
        study.results += _state(main.case, state)
    for trial in study.printed["table5"]:
        item = f"tie {trial['tie']} closed, {trial['opened']} open: loss (kW)"
        study.results.append(_judge("V", item, trial["loss_kw"], main.loss_kw(trial["open"]), proof=main.proof))

    study.step("the tie-switch method, with Teng's load flow")
    searches = [study.search(case, "tie-switch", options={"load_flow": "teng"}) for case in cases]
    study.results += _table6(study.printed["table6"], main, searches[0])
    study.results += [_table7_row(row, variants) for row in study.printed["table7"]]

    study.tabulate("the paper's steps, as run here", main.case, searches[0].details["switchings"])
    for variant, search in zip(variants, searches, strict=True):
        sets = [(row["method"], row["open"]) for row in study.printed["table7"]]
        sets += [("the paper's steps", ",".join(search.open)), ("the optimum", ",".join(variant.proof.open))]
        rows = [
            {
                "method": method,
                "open": opened,
                "loss_kw": (loss_kw := variant.loss_kw(opened)),
                "saving_percent": variant.saving_percent(loss_kw),
                "distance": distance(loss_kw, variant.proof),
            }
            for method, opened in sets
        ]
        study.tabulate("the open sets of Table VII, priced", variant.case, rows)


def _state(case: Case, state: dict[str, Any]) -> Iterator[PrintedResult]:
    voltage = evaluate(case, open=state["open"]).voltages_pu
    ends = {branch.id: (branch.from_bus, branch.to_bus) for branch in case.branches}
    for tie, printed in state["differences_pu"].items():
        near, far = ends[tie]
        yield _judge(state["table"], f"voltage across tie {tie} (pu)", printed, abs(voltage[near] - voltage[far]))
    low_bus = min(ends[state["closes"]], key=voltage.__getitem__)
    item = f"lower end of tie {state['closes']}"
    yield judge_text(f"{state['table']}, V", item, state["low_bus"], low_bus, reading=READING)


def _table6(printed: dict[str, str], variant: Variant, search: Result) -> Iterator[PrintedResult]:
    base, proof, claimed = variant.base, variant.proof, evaluate(variant.case, open=printed["open"])
    assert base.loss_kw and claimed.loss_kw and proof.loss_kw
    yield _judge("VI", "base loss (kW)", printed["base_loss_kw"], base.loss_kw)
    yield _judge("VI", "base lowest voltage (pu)", printed["base_vmin_pu"], base.vmin_pu)
    yield judge_text("VI", "branches that the method opens", printed["open"], ",".join(search.open), reading=READING)
    yield _judge("VI", "loss that the method reaches (kW)", printed["loss_kw"], search.loss_kw, proof=proof)
    yield _judge("VI", "loss of the printed open set (kW)", printed["loss_kw"], claimed.loss_kw, proof=proof)
    yield _judge("VI", "its lowest voltage (pu)", printed["vmin_pu"], claimed.vmin_pu)
    reduction = _judge("VI", "its loss reduction (kW)", printed["reduction_kw"], base.loss_kw - claimed.loss_kw)
    yield _capped(reduction, base.loss_kw - proof.loss_kw)
    share = _judge(
        "VI", "its loss reduction (%)", printed["reduction_percent"], variant.saving_percent(claimed.loss_kw)
    )
    yield _capped(share, variant.saving_percent(proof.loss_kw))
    yield _judge("VI", "load flows", printed["load_flows"], search.details["load_flows"])


def _table7_row(row: dict[str, str], variants: list[Variant]) -> PrintedResult:
    """The other authors may have used either form of the network, so a saving is judged on both."""
    printed, item = row["saving_percent"], f"{row['method']}, open {row['open']}: saving (%)"
    savings = [variant.saving_percent(variant.loss_kw(row["open"])) for variant in variants]
    best = [variant.saving_percent(variant.proof.loss_kw) for variant in variants]
    for variant, saving, most in zip(variants, savings, best, strict=True):
        if agrees(printed, saving, TOLERANCE):
            return _capped(_judge("VII", item, printed, saving, reading=f"on {variant.case.name}, within 0.1 %"), most)
    note = f"{savings[1]:.2f} on {variants[1].case.name}"
    return _capped(_judge("VII", item, printed, savings[0], note=note), max(best), f"under {READING}, or on baran33")


def _capped(row: PrintedResult, most: float, where: str = f"under {READING}") -> PrintedResult:
    """For a saving, the optimum is the most that any plan saves."""
    update: dict[str, Any] = {"optimum": most}
    if row.verdict == "differs" and float(row.printed) > most and not agrees(row.printed, most, TOLERANCE):
        note = "; ".join(filter(None, [f"more than any plan saves {where}", row.note]))
        update |= {"verdict": "impossible", "note": note}
    return row.model_copy(update=update)
