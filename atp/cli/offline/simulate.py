from pathlib import Path
from typing import Annotated, Any

import typer


def command(
    out: Annotated[Path, typer.Option(help="The file to write, ending in .fif or .edf.")],
    task: Annotated[str, typer.Option(help="glances at a map, or lanes to keep.")] = "glances",
    duration: Annotated[float, typer.Option(help="Length in seconds.")] = 1200.0,
    sfreq: Annotated[float, typer.Option(help="Sampling rate in Hz.")] = 250.0,
    seed: Annotated[int, typer.Option(help="Picks the driver and the events.")] = 0,
    precursor: Annotated[str, typer.Option(help="none, ramp, power, burst or mixed.")] = "mixed",
    strength: Annotated[float, typer.Option(help="1 is strong, 0.25 is weak.")] = 1.0,
    no_artefact: Annotated[
        bool, typer.Option("--no-artefact", help="Leave out the movement as each glance begins.")
    ] = False,
    mains: Annotated[float, typer.Option(help="Mains frequency in Hz; 0 for none.")] = 50.0,
    unrelated: Annotated[
        bool, typer.Option("--unrelated", help="For lanes: the EEG says nothing of behaviour.")
    ] = False,
    eog: Annotated[bool, typer.Option("--eog", help="Add HEOG and VEOG channels.")] = False,
) -> None:
    """Write a simulated drive, with glances at a map or lane departures as events."""
    from atp.evaluation.simulation.export import check_destination, simulate_task, write_simulated

    settings: dict[str, Any] = {
        "duration": duration,
        "sfreq": sfreq,
        "seed": seed,
        "precursor": precursor,
        "strength": strength,
        "artefact": not no_artefact,
        "mains": mains,
        "unrelated": unrelated,
        **({"eog": True} if eog else {}),
    }
    check_destination(out)
    recording, used, events = simulate_task(task, settings)
    write_simulated(recording, out, used)
    print(
        f"Wrote {out}: {len(recording.channels)} channels{' and EOG' * eog} at "
        f"{recording.sfreq:g} Hz, "
        f"{recording.duration:g} s, {events}."
    )
