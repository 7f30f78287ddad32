"""Finds the packages. The three other source folders install under `atp`, so that a user's own
features.py cannot shadow ours."""

from setuptools import find_packages, setup

FOLDERS = {"atp": "atp"} | {f"atp.{name}": name for name in ("evaluation", "features", "selection")}

setup(
    package_dir=FOLDERS,
    packages=[
        *FOLDERS,
        *(f"{top}.{name}" for top, folder in FOLDERS.items() for name in find_packages(folder)),
    ],
)
