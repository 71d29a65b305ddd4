"""pymoo's GA, or NSGA-II with --front: radialopt bench baran33 --methods ga,examples/pymoo_search.py:search"""

from pymoo.algorithms.moo.nsga2 import NSGA2
from pymoo.algorithms.soo.nonconvex.ga import GA
from pymoo.core.problem import Problem
from pymoo.optimize import minimize


def search(problem, population=50, front=False):
    class Genes(Problem):
        def _evaluate(self, x, out):
            out["F"] = problem.evaluate_objectives(x) if front else problem.evaluate_batch(x)

    genes = Genes(n_var=problem.size, n_obj=2 if front else 1, xl=0.0, xu=1.0)
    algorithm = (NSGA2 if front else GA)(pop_size=population)
    return minimize(genes, algorithm, ("n_eval", problem.remaining or 10_000), seed=problem.seed).X
