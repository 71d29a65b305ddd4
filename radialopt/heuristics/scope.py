"""What the papers' methods share: each makes only some kinds of decision, and takes the rest as given."""

from typing import Literal

import numpy as np
from numpy.typing import NDArray

from radialopt.validation.network import Grid, Network

Decision = Literal["routes", "conductors", "generator sites", "generator sizes", "capacitor banks"]


def beyond_scope(network: Network, *made: Decision) -> str | None:
    """Why a method that makes only these decisions cannot take the case, if so."""
    posed = {
        "routes": network.has_switching,
        "conductors": network.has_conductor_choice,
        "generator sites": network.has_siting,
        "generator sizes": network.grid.unit.is_sized,
        "capacitor banks": network.grid.banks > 0,
    }
    if network.grid.units > len(network.grid.sites):
        return "the case has more generators than sites"
    if unmade := [decision for decision, is_open in posed.items() if is_open and decision not in made]:
        return f"it does not choose {' or '.join(unmade)}"
    if not any(posed.values()):
        return f"the case leaves no choice of {' or '.join(made)}"
    return None


def beyond_one_period(network: Network) -> str | None:
    """For a method that prices parts of a network."""
    return None if network.grid.is_steady else "it prices parts of a network, and takes no periods"


def beyond_losses_and_costs(network: Network) -> str | None:
    """For a method whose rule is built on those."""
    if network.grid.is_tallied:
        return "it goes by losses and costs that add up branch by branch, and takes no other term"
    return None


def fixed_sites(grid: Grid, plans: int) -> NDArray:
    """The devices of a batch of plans, where the case leaves no choice."""
    return grid.placed(np.tile(grid.sites[: grid.units], (plans, 1)))


def conductors_by_size(grid: Grid) -> NDArray[np.int16]:
    """A row for each branch: its options by rising ampacity, then price. The largest is repeated to fill the row."""
    first, count = grid.branch["first_option"][:, None], grid.branch["options"][:, None]
    places = np.minimum(np.arange(count.max()), count - 1)
    option = grid.option[first + places]
    order = np.lexsort((option["capital"], option["rating"], np.arange(count.max()) >= count))
    return np.take_along_axis(order, places, axis=1).astype(np.int16)


def best_of(violation: NDArray, objective: NDArray) -> int:
    """The index of the least objective among those that break the limits least."""
    return int(np.lexsort((objective, violation))[0])
