"""Writers of small EEG files, for tests of the readers."""

import struct

import edfio
import mne
import numpy as np
from scipy.io import savemat
from scipy.signal import lfilter

NAMES = ["Fz", "Cz", "Pz", "Oz"]


def eeg(channels=4, samples=1000, seed=0):
    """Smooth noise of about 20 µV."""
    noise = np.random.default_rng(seed).normal(0, 9, (channels, samples))
    return lfilter([1], [1, -0.9], noise)


def make_raw(data, names=NAMES, kinds="eeg", sfreq=100.0, first_samp=0):
    info = mne.create_info(names, sfreq, kinds)
    return mne.io.RawArray(data, info, first_samp, verbose="error")


def write_fif(path, raw):
    raw.save(path, fmt="double", verbose="error")
    return path


def write_edf(path, data, names=NAMES, sfreq=100, unit="uV", annotations=None, **fields):
    rates = np.broadcast_to(sfreq, len(names))
    signals = [
        edfio.EdfSignal(row, float(rate), label=name, physical_dimension=unit, **fields)
        for row, rate, name in zip(data, rates, names, strict=True)
    ]
    marks = None if annotations is None else [edfio.EdfAnnotation(*a) for a in annotations]
    edfio.Edf(signals, annotations=marks).write(path)
    return path


def write_records(path, names, records, reserved="", width=2):
    """EDF or BDF from one-second records, each a list of digital samples or bytes a channel."""
    counts = [len(each) // width if isinstance(each, bytes) else len(each) for each in records[0]]
    top, many = 2 ** (8 * width - 1), len(names)
    fields = [("X", 80), ("X", 80), ("01.01.20", 8), ("10.00.00", 8), (256 * (many + 1), 8)]
    fields += [(reserved, 44), (len(records), 8), (1, 8), (many, 4)]
    fields += [(name, 16) for name in names]
    for value, size in [("", 80), ("uV", 8), *[(-top, 8), (top - 1, 8)] * 2, ("", 80)]:
        fields += [(value, size)] * many
    fields += [(count, 8) for count in counts] + [("", 32)] * many
    content = b"0       " if width == 2 else b"\xffBIOSEMI"
    content += "".join(str(value).ljust(size) for value, size in fields).encode()
    for each in (each for record in records for each in record):
        if not isinstance(each, bytes):
            each = np.round(each).astype("<i4").view("u1").reshape(-1, 4)[:, :width].tobytes()
        content += each
    path.write_bytes(content)
    return path


def write_gdf(path, data, unit):
    """GDF 1.25 at 100 Hz, with one digital step a unit."""
    many, seconds = len(data), data.shape[1] // 100
    content = b"GDF 1.25" + b"X X".ljust(160) + b"2020010110000000"
    content += struct.pack("<q44xqIII", 256 * (many + 1), seconds, 1, 1, many)
    content += b"".join(name.encode().ljust(16) for name in NAMES) + b" " * 80 * many
    content += unit.ljust(8) * many
    for code, value in (("d", -32768), ("d", 32767), ("q", -32768), ("q", 32767)):
        content += struct.pack(f"<{code}", value) * many
    content += b" " * 80 * many + struct.pack("<i", 100) * many + struct.pack("<i", 3) * many
    records = data.round().astype("<i2").reshape(many, seconds, 100).transpose(1, 0, 2)
    path.write_bytes(content + bytes(32 * many) + records.tobytes() + b"\1\x64" + bytes(6))
    return path


def write_cnt(path, data, dtype):
    """Neuroscan CNT at 100 Hz, with one digital step a microvolt and no events."""
    body = data.T.round().astype(dtype).tobytes()
    header = bytearray(900 + 75 * len(data))
    struct.pack_into("<H", header, 370, len(data))
    struct.pack_into("<H", header, 376, 100)
    struct.pack_into("<i", header, 864, data.shape[1])
    struct.pack_into("<i", header, 886, len(header) + len(body))
    for index, name in enumerate(NAMES):
        at = 900 + 75 * index
        struct.pack_into("<10s9xff", header, at, name.encode(), 10 + index, 20 + index**2)
        struct.pack_into("<f8xf", header, at + 59, 204.8, 1)
    path.write_bytes(bytes(header) + body + struct.pack("<Bll", 2, 0, 0))
    return path


def write_brainvision(path, data, markers):
    common = f"[Common Infos]\nCodepage=UTF-8\nDataFile={path.stem}.eeg\n"
    path.write_text(
        f"Brain Vision Data Exchange Header File Version 1.0\n{common}"
        f"MarkerFile={path.stem}.vmrk\nDataFormat=BINARY\nDataOrientation=MULTIPLEXED\n"
        f"NumberOfChannels={len(data)}\nSamplingInterval=10000\n"
        "[Binary Infos]\nBinaryFormat=IEEE_FLOAT_32\n[Channel Infos]\n"
        + "".join(f"Ch{at}={name},,1,µV\n" for at, name in enumerate(NAMES, 1)),
        encoding="utf-8",
    )
    path.with_suffix(".vmrk").write_text(
        f"Brain Vision Data Exchange Marker File, Version 1.0\n{common}[Marker Infos]\n"
        + "".join(f"Mk{at}={marker},1,0\n" for at, marker in enumerate(markers, 1))
    )
    data.T.astype("<f4").tofile(path.with_suffix(".eeg"))
    return path


def write_eeglab(path, data, history):
    events = np.array([("map", 201.0), ("map", 501.0)], [("type", "O"), ("latency", "O")])
    fields = {"nbchan": len(data), "pnts": data.shape[1], "trials": 1, "srate": 100.0, "xmin": 0.0}
    places = np.array([(name,) for name in NAMES], [("labels", "O")])
    fields |= {"data": data, "chanlocs": places, "event": events, "history": history}
    savemat(path, {"EEG": fields}, appendmat=False)
    return path


def write_xdf(path, streams):
    """Each stream is (name, type, rate, timestamps, samples): strings, or rows of numbers.

    The channels' names may follow.
    """

    def chunk(tag, content):
        return struct.pack("<BIH", 4, len(content) + 2, tag) + content

    content = b"XDF:" + chunk(1, b"<info><version>1.0</version></info>")
    for number, (name, kind, rate, stamps, samples, *more) in enumerate(streams, 1):
        is_text, key = isinstance(samples[0], str), struct.pack("<I", number)
        count = 1 if is_text else len(samples[0])
        names = more[0] if more else NAMES[:count]
        labels = "".join(f"<channel><label>{each}</label></channel>" for each in names)
        header = (
            f"<info><name>{name}</name><type>{kind}</type><channel_count>{count}</channel_count>"
            f"<nominal_srate>{rate}</nominal_srate><desc><channels>{labels}</channels></desc>"
            f"<channel_format>{'string' if is_text else 'double64'}</channel_format></info>"
        )
        body = [key, struct.pack("<BI", 4, len(stamps))]
        for stamp, sample in zip(stamps, samples, strict=True):
            body.append(struct.pack("<Bd", 8, stamp))
            if is_text:
                body.append(bytes([1, len(sample)]) + sample.encode())
            else:
                body.append(np.asarray(sample, "<f8").tobytes())
        content += chunk(2, key + header.encode()) + chunk(3, b"".join(body))
    path.write_bytes(content)
    return path


def write_table(path, columns, above="", separator=","):
    """`columns` maps each name to its values. Names that are numbers leave the header out."""
    header = [] if isinstance(next(iter(columns)), int) else [separator.join(columns)]
    rows = [separator.join(map(str, row)) for row in zip(*columns.values(), strict=True)]
    path.write_text(above + "\n".join(header + rows) + "\n", encoding="utf-8")
    return path


def named(data):
    return dict(zip(NAMES, data, strict=False))
