"""Newton's method on a tree, for the plans that the sweep solves roughly or not at all.

It is called from Python and not from the sweep's kernels, so that a run with no such plan never compiles it.
"""

import numpy as np

from radialopt.validation.jit import kernel
from radialopt.validation.sweep import COLLAPSE_PU, TreeNodes, find_phasors

_TOLERANCE = 1e-9  # of each squared voltage
_MAX_STEPS = 60  # at the very nose, a step only halves the error
_STAGES = 100
_SLIGHT_DISTORTION = 0.2  # about the share by which shunts alone move the squared voltages


@kernel
def newton(nodes: TreeNodes, roots: int) -> bool:
    """Solve a laid-out forest, starting from its solution without loads. False if it has no solution.

    With each squared current replaced by its tangent, the power that a bus takes is `passed` + `slope` × its squared
    voltage v, and gain² × the parent's is `drop` + `pivot` × v. That is exact for shunts, however large.

    The steps come down on the solution from above, so a pivot under zero shows that the load is beyond the nose. That
    can fail with series capacitors or large shunts: there a second attempt raises the loads little by little.
    """
    slope, pivot = np.empty(len(nodes), np.complex128), np.empty(len(nodes))
    count, stages, distortion = 0, 1, 0.0
    while count < stages + _MAX_STEPS:
        share = 1 - max(0.0, 1 - (count + 1) / stages) ** 2  # slowly at the end, where the nose may be near
        for at in range(len(nodes)):
            nodes[at].passed, slope[at] = share * nodes[at].load, nodes[at].shunt.conjugate()
        for at in range(len(nodes) - 1, roots - 1, -1):
            node = nodes[at]
            r, x = node.z.real, node.z.imag
            p, q, dp, dq = node.passed.real, node.passed.imag, slope[at].real, slope[at].imag
            # The tangent is taken where power / v is a + jb; the squared current is then fixed + rising × v.
            a, b = (node.current.real / node.squared, node.current.imag / node.squared) if count else (dp, dq)
            fixed, rising = 2 * (a * p + b * q), a * (2 * dp - a) + b * (2 * dq - b)
            node.drop = r * (2 * p + r * fixed) + x * (2 * q + x * fixed)
            pivot[at] = 1 + r * (2 * dp + r * rising) + x * (2 * dq + x * rising)
            sent_slope = (slope[at] + node.z * rising) * (1 / pivot[at])
            nodes[node.parent].passed += node.passed + node.z * fixed - sent_slope * node.drop
            slope[node.parent] += sent_slope * node.gain**2
            distortion += (count == 0) * (abs(pivot[at] - 1) + (x < 0))
        unsettled, lowest, least_pivot = 0, np.inf, np.inf
        for at in range(len(nodes)):
            node = nodes[at]
            if at < roots:
                node.squared = node.voltage.real**2
            else:
                squared = (node.gain**2 * nodes[node.parent].squared - node.drop) / pivot[at]
                unsettled += abs(squared - node.squared) > _TOLERANCE * squared
                node.squared, lowest, least_pivot = squared, min(lowest, squared), min(least_pivot, pivot[at])
            node.current = node.passed + slope[at] * node.squared
        if count >= stages and not unsettled:
            return lowest >= COLLAPSE_PU**2 and find_phasors(nodes, roots)
        count += 1
        if not (lowest > 0 and (least_pivot > 0 or stages > 1)):
            if stages > 1 or distortion < _SLIGHT_DISTORTION:
                break
            count, stages = 0, _STAGES
    return False
