"""Print, as pip constraints, the lowest version of all that pyproject.toml has users install."""

import re
import sys
import tomllib
from pathlib import Path

# Our own tools, which promise users nothing.
TOOLS = {"test", "dev", "bench"}

project = tomllib.loads(Path("pyproject.toml").read_text())["project"]
extras = [needs for name, needs in project["optional-dependencies"].items() if name not in TOOLS]
for needs in (project["dependencies"], *extras):
    for requirement in needs:
        if requirement.startswith(project["name"] + "["):
            continue
        bound = re.fullmatch(r"([\w.-]+)>=([\d.]+)(,[<!][^;]+)?", requirement)
        if not bound:
            sys.exit(f"pyproject.toml: write {requirement} as NAME>=VERSION, so that it is tested.")
        print(f"{bound[1]}=={bound[2]}")
