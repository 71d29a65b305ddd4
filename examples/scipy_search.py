"""SciPy's differential evolution: radialopt bench baran33 --methods ga,examples/scipy_search.py:search"""

from scipy.optimize import differential_evolution


def search(problem, population=40):
    best = differential_evolution(
        lambda columns: problem.evaluate_batch(columns.T),
        bounds=[(0, 1)] * problem.size,
        init=problem.rng.random((population, problem.size)),
        maxiter=(problem.remaining or 10_000) // population,
        tol=0,
        seed=problem.rng,
        vectorized=True,
        updating="deferred",
        polish=False,
    )
    return best.x
