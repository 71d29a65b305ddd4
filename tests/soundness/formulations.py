"""Every way to a proof that the campaign tests. A new one is one more entry."""

import math
from collections.abc import Callable
from contextlib import nullcontext
from typing import NamedTuple

from radialopt.models.arc.model import ArcModel
from radialopt.models.routing_bound import routing_misfit
from radialopt.models.segment.model import SegmentModel
from radialopt.validation.enumeration import log10_of_plans

from .admission import arc_binaries, by_lp, by_regions, by_routing, by_search, segment_binaries, solvers_first_rows
from .steering import by_skeletons


class Formulation(NamedTuple):
    method: str
    options: dict
    admits: Callable | None = None  # checks each feasible plan; `by_search` suits any formulation
    share: float = 1.0  # of the cases, unless it is asked for by name
    misfit: Callable = lambda _network: None  # for a reason that the method itself does not give
    steering: Callable = nullcontext  # settings under which a small case gets this far

    @property
    def has_own_search(self):
        """An outside solver gives no bound. The searches that follow it have entries of their own."""
        return self.method in ("exact", "enumerate")


def _alone(formulation, **options):
    """No heuristic helps, so the bounds have to find the optimum."""
    return {"formulation": formulation, "start": "none", "threads": 1, **options}


def _has_many_plans(network):
    """Where a relaxation is slack, an outside solver runs once for each plan. Banks and periods slow each run."""
    most = 10 if len(network.case.periods) > 1 else 15 if network.grid.banks else 40
    return log10_of_plans(network.grid) > math.log10(most)


def _is_large_over_periods(network):
    """The arc model grows with its load levels, and where it is slack it excludes one plan after another."""
    return len(network.case.periods) > 1 and (
        len(network.grid.bus) > 12 or log10_of_plans(network.grid) > math.log10(120)
    )


def _has_devices(network):
    return network.grid.units or network.grid.banks


FORMULATIONS = {
    "arc": Formulation("exact", _alone("arc"), by_lp(ArcModel, arc_binaries), misfit=_is_large_over_periods),
    "segment": Formulation("exact", _alone("segment"), by_lp(SegmentModel, segment_binaries)),
    "loop": Formulation("exact", _alone("loop"), by_search),
    "skeletons": Formulation("exact", _alone("loop"), by_search, misfit=_has_devices, steering=by_skeletons),
    "subtree": Formulation("exact", _alone("subtree"), by_search),
    "regions": Formulation("exact", _alone("segment"), by_regions, share=0.3),
    "routing": Formulation("exact", _alone("auto"), by_routing, misfit=routing_misfit),
    "arc-root": Formulation(
        "exact",
        _alone("arc"),
        by_lp(ArcModel, arc_binaries, solvers_first_rows),
        share=0.1,
        misfit=_is_large_over_periods,
    ),
    "segment-root": Formulation(
        "exact", _alone("segment"), by_lp(SegmentModel, segment_binaries, solvers_first_rows), share=0.3
    ),
    "auto": Formulation("exact", _alone("auto"), share=0.2),
    "default": Formulation("exact", {}, share=0.2),
    "enumerate": Formulation("enumerate", {}, share=0.2, misfit=lambda network: network.grid.unit.is_sized),
    "milp": Formulation("milp", _alone("auto"), share=0.05, misfit=_has_many_plans),
    "miqcp": Formulation("miqcp", _alone("auto"), share=0.05, misfit=_has_many_plans),
}
