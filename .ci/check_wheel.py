"""Fail if a source file is missing from the wheel named on the command line."""

import subprocess
import sys
import zipfile

FOLDERS = ["atp", "features", "selection", "evaluation"]

tracked = subprocess.run(["git", "ls-files", *FOLDERS], capture_output=True, text=True, check=True)
wanted = {name if name.startswith("atp/") else f"atp/{name}" for name in tracked.stdout.split()}
with zipfile.ZipFile(sys.argv[1]) as wheel:
    missing = sorted(wanted - set(wheel.namelist()))
if missing or not wanted:
    sys.exit(f"Missing from the wheel: {', '.join(missing) or 'everything'}")
