"""Settings that only steer the effort, moved so that a small case takes the paths of a large one."""

from contextlib import ExitStack, contextmanager
from functools import partial
from unittest.mock import patch

from radialopt.models.arc import model
from radialopt.models.subtree import walk
from radialopt.proofs import arc_levels, loop_levels, loop_search, sizes, subtree_search
from radialopt.validation.levels import first_levels


@contextmanager
def on_few_levels(dice):
    """The proofs start with one to three load levels. At times they refine them at the least cause."""
    first = dice("first levels").choice([1, 1, 2, 3])
    grouped = partial(first_levels, few=0, groups=first)
    settings = [(module, {"first_levels": grouped}) for module in (model, arc_levels, subtree_search)]
    settings += [(module, {"_FIRST_GROUPS": first}) for module in (loop_levels, sizes)]
    settings += [(arc_levels, {"FIRST_GROUPS": first})]
    if dice.has("refining", 0.5):
        settings += [
            (arc_levels, {"_PATIENCE": 1.0}),
            (loop_levels, {"_FEW_IN_VAIN": 0, "_WASTE": 0, "_WORTH_WATCHING": 0.01}),
            (loop_search, {"_FIRST_ROUND": 1, "_LONGEST_ROUND": 1}),
            (subtree_search, {"_SWEEPS_IN_A_STATE": 0, "_FINER": 2}),
            (walk, {"_BATCH": 1, "_LEAST_BATCH": 1}),
        ]
    if dice.has("dear sweeps", 0.6):  # so that whole plans get a certificate, and none is swept twice
        settings += [(loop_levels, {"_SWEEPS_IN_A_NODE": 0}), (subtree_search, {"_FEW_SWEEPS": 0})]
    with ExitStack() as stack:
        for module, values in settings:
            stack.enter_context(patch.multiple(module, **values))
        yield


@contextmanager
def by_skeletons():
    """The search by loops visits its first node, and leaves all else to the search by skeletons."""
    settings = {"_WORK_ALONE": 1, "_FIRST_ROUND": 1, "_OWED_BEFORE_SKELETONS": 0, "_SHARE_FOR_SKELETONS": 1e30}
    with patch.multiple(loop_search, **settings), patch.object(loop_search._LoopSearch, "is_held_by_limits", True):
        yield
