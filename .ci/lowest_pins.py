"""Print pip constraints: the lowest version that pyproject.toml allows of all that users install.

The tools that run the tests stay at their usual pins. What any of these depends on floats.
"""

import re
import sys
import tomllib
from pathlib import Path

project = tomllib.loads(Path("pyproject.toml").read_text())["project"]
extras = project["optional-dependencies"]
for_developers = ("docs", "test", "dev", "bench")
for_users = [needs for name, needs in extras.items() if name not in for_developers]

for needs in (project["dependencies"], *for_users):
    for requirement in needs:
        is_cap = re.fullmatch(r"[\w.-]+<[\d.]+;.+", requirement)  # For one platform.
        if is_cap or requirement.startswith(project["name"] + "["):
            continue
        bound = re.fullmatch(r"([\w.-]+)>=([\d.]+)(,[<!][^;]+)?", requirement)
        if not bound:
            sys.exit(f"pyproject.toml: write {requirement} as NAME>=VERSION, so that it is tested.")
        print(f"{bound[1]}=={bound[2]}")

for pin in Path("constraints.txt").read_text().splitlines():
    if pin.partition("==")[0] in extras["test"]:
        print(pin)
