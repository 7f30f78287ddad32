"""Small drives on disk, for the tests of studies, tuning and reports."""

import mne

from helpers.drives import small_drive


def write_drive(path, seed=0, label="map", **options):
    """A FIF file whose events are its annotations."""
    drive = small_drive(seed, **options)
    info = mne.create_info(drive.channels, drive.sfreq, "eeg")
    raw = mne.io.RawArray(drive.data * 1e-6, info, verbose="error")
    onsets, durations = zip(*((event.onset, event.duration) for event in drive.events), strict=True)
    raw.set_annotations(mne.Annotations(onsets, durations, label), verbose="error")
    path.parent.mkdir(parents=True, exist_ok=True)
    raw.save(path, verbose="error")
    return path
