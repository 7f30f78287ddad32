"""Which of the files beside and above a recording apply to it, by the rules of BIDS."""

from pathlib import Path

# The recording's folder, and those of its session, its subject and the data set.
_LEVELS = 4


def applying(path: Path, ending: str) -> list[Path]:
    """From the most general to the most specific. A file applies if its entities are all ours."""
    stem = Path(path.name.removesuffix(".gz")).stem
    bases = dict.fromkeys((stem, stem.removesuffix("_eeg").removesuffix("_raw")))
    beside = [path.with_name(f"{base}_{ending}") for base in bases]
    inherited: list[Path] = []
    ours = set(stem.split("_")[:-1])
    for folder in path.absolute().parents[:_LEVELS] if stem.startswith("sub-") else ():
        entities = {
            file: set(file.name.removesuffix(ending).split("_")[:-1])
            for file in [*sorted(folder.glob(f"*_{ending}")), folder / ending]
        }
        fitting = [file for file, theirs in entities.items() if theirs <= ours]
        inherited[:0] = sorted(fitting, key=lambda file: len(entities[file]))
        is_inside = folder.name in ("eeg", "beh") or folder.name.startswith(("ses-", "sub-"))
        if not is_inside or (folder / "dataset_description.json").exists():
            break
    return [file for file in [*inherited, *beside] if file.is_file()]
