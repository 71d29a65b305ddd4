from radialopt.validation.kruskal import kruskal  # noqa: F401
