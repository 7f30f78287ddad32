"""Errors for files that cannot be read: unsupported formats, and damage that a library meets."""

import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from atp.core.errors import InputError, printable

_SHEET = "Save the sheet as CSV"
_VIA_MNE = "Export it as EDF, or read it with MNE and give the Raw to atp.Recording.from_mne"
_ARRAY = "Load the samples in Python and give them to atp.Recording, or save them as CSV"
_CURRY = ("a Curry recording", _VIA_MNE)
_BCI2000 = ("a BCI2000 recording", "Convert it to BrainVision with BCI2000Export")
# For each kind: its suffixes, its name and the remedy.
_UNSUPPORTED = [
    (".xlsx .xlsm", "an Excel workbook", _SHEET),
    (".ods .numbers", "a spreadsheet", _SHEET),
    (".zip .7z .rar .tar .csv.gz .tsv.gz", "an archive", "Unpack it, and name the file in it"),
    (".mat", "a MATLAB file", "Save it from EEGLAB as a .set file, or export it as EDF or CSV"),
    (".npy .npz .pkl", "a Python array", _ARRAY),
    (".h5 .hdf5 .nwb", "an HDF5 or NWB file", _ARRAY),
    (".cdt .dap .dpa .rs3", *_CURRY),
    (".raw .egi", "EGI's simple binary", "Export it from Net Station as MFF or EDF"),
    (".trc", "a Micromed recording", "Export it from SystemPlus as EDF"),
    (".e .erd", "a Natus or Nicolet recording", "Export it as EDF"),
    (".nedf .easy", "a Neuroelectrics recording", "Export it from NIC as EDF"),
    (".lay", "a Persyst recording", _VIA_MNE),
    (".21e .pnt", "a Nihon Kohden recording", _VIA_MNE),
    (".nxe", "a Nexstim recording", _VIA_MNE),
    (".ns2 .ns3 .ns5 .ns6 .nev", "a Blackrock or Neuralynx recording", _VIA_MNE),
    (".acq", "a BIOPAC recording", "Export it from AcqKnowledge as EDF"),
    (".poly5", "a TMSi recording", "Convert it to EDF"),
    (".ov", "an OpenViBE recording", "Convert it to GDF or CSV with openvibe-convert"),
    (".muse", "a Muse recording", "Convert it to CSV with MusePlayer"),
    (".idf", "an SMI recording", "Export its Event Statistics from BeGaze as text, with AOI Name"),
    (".pldata", "a Pupil Core recording", "Export it from Pupil Player, with Surface Tracker on"),
    (".project .plof", "a Tobii Pro Lab project", "Use its Data Export, as TSV with the AOI hits"),
    (".odx .vop", "a Noldus Observer file", "Export the observation's event log as text"),
    (".eaf", "an ELAN document", "Export it from ELAN as tab-delimited text"),
    (".boris", "a BORIS project", "Export its aggregated events from BORIS as TSV"),
    (".edat .edat2 .edat3", "an E-Prime data file", "Export it from E-DataAid as text"),
]
# For a file whose suffix misleads: how it begins.
_BEGINNINGS = {
    b"SR_RESEARCH": (
        "an EyeLink EDF, which holds gaze and is not the European Data Format",
        "Convert it to .asc with edf2asc, and give that with --events",
    ),
    b"PK\x03\x04": ("an Excel workbook or an archive", f"{_SHEET}, or unpack it"),
    b"\xd0\xcf\x11\xe0": ("an Excel workbook", _SHEET),
    b"BCI2000V=": _BCI2000,
    b"HeaderLen=": _BCI2000,
    b"*** Header Start ***": (
        "E-Prime's text log",
        "Export its .edat file from E-DataAid as tab-delimited text, and give that with "
        "--event-unit ms and --event-columns onset=NAME.OnsetTime",
    ),
    b"EEG-1100": ("a Nihon Kohden recording", _VIA_MNE),
}


def refuse_unsupported(path: Path) -> None:
    if not path.is_file():
        return
    with path.open("rb") as file:
        beginning = file.read(64)
    name = path.name.lower()
    if name.endswith("_physioevents.tsv.gz"):
        return
    found = [told for ends, *told in _UNSUPPORTED if name.endswith(tuple(ends.split()))]
    # Without a byte-order mark, and the zeros of UTF-16.
    text = beginning.lstrip(b"\xef\xbb\xbf\xff\xfe").replace(b"\0", b"")
    found += [list(told) for start, told in _BEGINNINGS.items() if text.startswith(start)]
    # Data Viewer gives this suffix to tab-separated text, and other programs to markup.
    if name.endswith(".xls") and (text.startswith(b"<") or min(text, default=0) < ord("\t")):
        found.append(["an Excel workbook", _SHEET])
    if name.endswith(".dat") and any(path.with_suffix(end).is_file() for end in (".dap", ".rs3")):
        found.append(list(_CURRY))
    if found:
        raise InputError(f"{path.name} is {found[0][0]}, which ATP cannot read. {found[0][1]}.")


@contextmanager
def guarded(name: str, format: str) -> Iterator[None]:
    """Keep a library quiet, and turn whatever it raises on a damaged file into advice."""
    import mne

    with warnings.catch_warnings(), mne.use_log_level("error"):
        warnings.simplefilter("ignore")
        try:
            yield
        except InputError:
            raise
        except Exception as error:
            cause = printable(" ".join(str(error).split())[:300]) or type(error).__name__
            raise InputError(
                f"Cannot read {name} as {format}: {cause.rstrip('.')}. Check that the file and "
                "any companion files are whole, or export it again."
            ) from None
