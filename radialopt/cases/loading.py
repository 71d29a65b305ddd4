"""One entry for every form of case."""

import csv
import os
import tomllib
from pathlib import Path

from radialopt.cases.case import Case

CaseLike = Case | str | os.PathLike[str]


def load_case(case: CaseLike) -> Case:
    if isinstance(case, Case):
        return case
    folder = Path(case) if Path(case).is_dir() else Path(__file__).parent / "data" / case
    tables = {
        path.stem: [{k: v for k, v in row.items() if v} for row in csv.DictReader(path.read_text().splitlines())]
        for path in folder.glob("*.csv")
    }
    return Case(**tomllib.loads((folder / "case.toml").read_text()), **tables)
