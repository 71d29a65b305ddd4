"""Which feeds can carry the peak, where a lighter load stands for the periods."""

import numpy as np

from radialopt.models.ranges.basics import MARGIN
from radialopt.models.routing.feeds import Feeds
from radialopt.models.routing.one_feed import dot
from radialopt.validation.jit import Flags, Floats, Indices, kernel

_SWEEPS = 5


@kernel
def carry_peak(
    feeds: Feeds, first: Indices, passes: Flags, order: Indices, low2: Floats, top2: float, share: float
) -> Flags:
    """(P12) A sweep with each bus's least losses and highest voltage. Bus b has the feeds from `first[b]`.

    The feeds tell of a load that is this `share` of the peak. In `order`, a bus comes after its gates.
    """
    kept, lost, high2 = np.ones(len(feeds), np.bool_), np.zeros(len(passes), np.complex128), np.zeros(len(passes))
    for feed in feeds:
        high2[feed.head] = max(high2[feed.head], feed.high2)
    high2[-1] = top2
    for _ in range(_SWEEPS):
        for bus in order:
            behind, highest, active, reactive = 0j, 0.0, np.inf, np.inf
            for load in range(len(passes)):
                if passes[bus, load] and load != bus:
                    behind += lost[load]
            for at in range(first[bus], first[bus + 1]):
                feed = feeds[at]
                power = feed.sure / share + behind
                current2 = dot(power, power) / high2[bus]
                voltage2 = feed.gain2 * high2[feed.tail] - 2 * dot(feed.z, power) - dot(feed.z, feed.z) * current2
                kept[at] &= voltage2 + MARGIN >= low2[bus] and current2 * share**2 <= feed.most2
                if kept[at]:
                    highest = max(highest, voltage2 + MARGIN)
                    active, reactive = min(active, feed.z.real * current2), min(reactive, feed.z.imag * current2)
            if not highest > 0:
                return kept
            high2[bus], lost[bus] = min(high2[bus], highest), complex(active, reactive) * (1 - MARGIN)
    return kept
