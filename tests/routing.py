"""The routing bound on a whole case, with no search."""

import numpy as np

from radialopt.models.ranges.whole import ranges_of
from radialopt.models.routing.feeds import Routing
from radialopt.models.routing.scope import narrowed, whole_scope
from radialopt.models.routing.tolls import tolling_of
from radialopt.proofs.engines.routing.ascent import Climber, first_climb
from radialopt.validation.network import Network


def first_bound(case, best, rounds):
    routing = Routing(ranges_of(Network(case).grid, best))
    scope, climber = narrowed(routing, whole_scope(routing)), Climber(routing, first_climb(routing), True)
    tollings = (tolling_of(routing, scope, climber.climb.carried) for _ in range(rounds))
    return max(climber.ascend(tolling, 1.02 * best, np.inf, 200) for tolling in tollings)
