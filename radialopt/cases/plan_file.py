"""Plans in JSON files: a bare plan, or a saved result that holds one."""

import json
import os
from pathlib import Path
from typing import Any

from radialopt.cases.plan import Plan


def load_plan(plan: Plan | dict[str, Any] | str | os.PathLike[str]) -> Plan:
    if isinstance(plan, Plan):
        return plan
    data = plan if isinstance(plan, dict) else json.loads(Path(plan).read_text())
    return Plan(**data.get("plan", data))
