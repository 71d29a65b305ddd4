"""What a part of the search has decided to buy by some stage, or not before some stage."""

import math
from collections.abc import Iterator, Mapping
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from radialopt.validation.network import OPEN, Candidate, Network
from radialopt.validation.sequences.timeline import Timeline

_BARRED = 1e-6  # pu: the rating of a conductor that a stage may not use


class Item(NamedTuple):
    """A conductor of a branch, the bay of a branch, or a size of a source."""

    kind: str
    owner: int  # the branch, or the source's place among those with offers
    option: int = 0


class Span(NamedTuple):
    """Where an item is first used."""

    earliest: int = 0
    latest: float = math.inf  # or never


Holdings = Mapping[Item, Span]


def price_of(timeline: Timeline, item: Item) -> float:
    purchases = timeline.purchases
    if item.kind == "size":
        return purchases.offers[item.owner].price[item.option]
    first = timeline.grid.branch["first_option"][item.owner]
    return purchases.bay[item.owner] if item.kind == "bay" else purchases.line[first + item.option]


def terms_in(holdings: Holdings, at: int) -> frozenset[tuple[Item, str]]:
    """All that they mean for one stage."""
    terms = set()
    for item, span in holdings.items():
        terms |= {(item, "barred")} if at < span.earliest else set()
        terms |= {(item, "owned" if at >= span.latest else "chosen")} if span.latest < math.inf else set()
    return frozenset(terms)


def stage_under(timeline: Timeline, at: int, terms: frozenset[tuple[Item, str]]) -> tuple[Network, float]:
    """(Q10) The stage, and the rent on what it owns, which its own prices then leave out."""
    stated, rent, purchases = timeline.steps[at].unaimed.grid, timeline.purchases.rent[at], timeline.purchases
    option, bus, fixed = stated.option.copy(), stated.bus.copy(), 0.0
    kept = [set(range(len(offers.price))) for offers in purchases.offers]
    is_owned = [False] * len(kept)
    for item, term in terms:
        fixed += (paid := rent * price_of(timeline, item) * (term == "owned"))
        if item.kind == "size":
            kept[item.owner] &= kept[item.owner] - {item.option} if term == "barred" else {0, item.option}
            kept[item.owner] -= {0} if term == "owned" else set()
            is_owned[item.owner] |= term == "owned"
            continue
        first, count = stated.branch[["first_option", "options"]][item.owner]
        own, is_item = option[first : first + count], (np.arange(count) == item.option) | (item.kind == "bay")
        own["capital"][is_item] = (own["capital"][is_item] - paid).clip(0.0)
        is_barred = is_item if term == "barred" else ~is_item
        is_barred[0] &= not (term == "chosen" and purchases.is_kept[item.owner])
        own["rating"][is_barred] = own["rating"][is_barred].clip(max=_BARRED)
    sizes, offered = list[tuple](), {offers.place: index for index, offers in enumerate(purchases.offers)}
    for place, source in enumerate(stated.sources):
        listed = stated.sizes_at(source).tolist()
        if (index := offered.get(place)) is not None:
            offers, paid = purchases.offers[index], 0.0 if is_owned[index] else rent
            listed = [(offers.capacity[size], paid * offers.price[size]) for size in sorted(kept[index])] or [
                (0.0, 0.0)
            ]
        bus["first_size"][source], bus["end_size"][source] = len(sizes), len(sizes) + len(listed)
        sizes += listed
    grid = stated._replace(option=option, bus=bus, size=np.array(sizes, stated.size.dtype))
    return timeline.step_on(at, grid) if terms else timeline.steps[at], timeline.money_weight * fixed


def best_split(timeline: Timeline, holdings: Holdings, plan: Candidate) -> list[Holdings]:
    """On the item with the most rent unpaid, after a stage that uses it: it is bought by then, or it is not."""
    stages, found = np.arange(len(timeline.steps)), []
    for item, is_used in _uses(timeline, plan):
        span = holdings.get(item, Span())
        is_idle = np.logical_or.accumulate(is_used) & ~is_used & (stages < span.latest)
        if len(doubtful := stages[is_used & (stages < stages[is_idle].max(initial=0)) & (stages >= span.earliest)]):
            at = int(doubtful[len(doubtful) // 2])
            unpaid = (timeline.money_weight * price_of(timeline, item) + 1e-30) * (timeline.purchases.rent @ is_idle)
            found.append((unpaid, item, span._replace(latest=at), span._replace(earliest=at + 1)))
    if not found:
        return []
    _, item, *spans = max(found)
    return [{**holdings, item: span} for span in spans]


def _uses(timeline: Timeline, plan: Candidate) -> Iterator[tuple[Item, NDArray[np.bool_]]]:
    purchases, by_step = timeline.purchases, timeline.by_step(plan.choice)
    bought, price = purchases.bought(by_step), purchases.price_of(by_step)
    for branch in np.flatnonzero((bought & ((price > 0) | (timeline.grid.branch["options"] > 1))).any(axis=0)).tolist():
        for option in np.unique(by_step[bought[:, branch], branch]).tolist():
            yield Item("line", branch, option), by_step[:, branch] == option
    for branch in np.flatnonzero(purchases.bay).tolist():
        yield Item("bay", branch), by_step[:, branch] != OPEN
    supplied = timeline.step_prices(by_step[None], plan.devices[None])[1][0]
    for index, offers in enumerate(purchases.offers):
        needed = offers.carrying(supplied[:, offers.place])
        for size in np.unique(needed[needed > 0]).tolist():
            yield Item("size", index, size), needed == size
