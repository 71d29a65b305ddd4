"""An effort under which a small case takes the paths of a large one."""

from radialopt.proofs.effort import with_effort


def on_few_levels(dice):
    """The proofs start with one to three load levels. At times they refine them at the least cause."""
    hasty = {"patience": 0.0, "first_round": 1, "longest_round": 1, "batch": 1} if dice.has("refining", 0.5) else {}
    first = dice("first levels").choice([1, 1, 2, 3])
    return with_effort(few_periods=0, first_groups=first, dear_sweeps=dice.has("dear sweeps", 0.6), **hasty)
