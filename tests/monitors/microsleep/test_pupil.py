"""The pupil tracker on drawn eyes, whose truth is known, and on the public videos."""

import csv
import json
import math

import numpy as np
import pytest

from atp import InputError
from atp.evaluation.simulation.microsleeps import draw_eye
from atp.io.sensors.video import Video, VideoWriter, cv2
from atp.monitors import PupilTracker
from atp.monitors.microsleep.tracks import EyeClosure

OPENINGS = [1.0] * 20 + [0.0] * 10 + [1.0] * 20


def write_video(path, openings=OPENINGS):
    rng, writer = np.random.default_rng(0), VideoWriter(path, 25)
    for opening in openings:
        writer.write(draw_eye(rng, opening))
    writer.close()
    return path


def rows_of(path):
    with path.open(newline="") as file:
        return list(csv.DictReader(file, skipinitialspace=True))


@pytest.mark.parametrize("size", [(96, 72), (320, 240), (1280, 960)])
def test_the_ellipse_is_the_drawn_pupil_at_any_size(size):
    rng, tracker, (width, height) = np.random.default_rng(0), PupilTracker(), size
    for gaze in rng.uniform((-0.15, -0.04), (0.15, 0.04), (10, 2)):
        pupil = tracker.push(draw_eye(rng, 1, tuple(gaze), size))
        centre = np.array(size) / 2 + gaze * height
        assert pupil.state == "open" and pupil.visible == 1
        assert math.dist(pupil[1:3], centre) < width / 100
        assert (pupil.major, pupil.minor) == pytest.approx((0.2 * height,) * 2, rel=0.2)


def test_a_falling_lid_covers_the_pupil_and_then_closes_the_eye():
    rng, tracker = np.random.default_rng(0), PupilTracker()
    openings = [1] * 10 + [0.5, 0.42, 0.1, 0, 1]
    half, less, *rest = [tracker.push(draw_eye(rng, each)) for each in openings][10:]
    assert (half.state, less.state) == ("partial", "partial")
    # The lid's edge lies at 0.24 - opening / 2 heights below the pupil's centre.
    assert (half.visible, less.visible) == pytest.approx((0.55, 0.35), abs=0.15)
    assert math.dist(half[1:3], (80, 60)) < 3
    assert [each.state for each in rest] == ["closed", "closed", "open"]
    assert math.isnan(rest[0].x) and rest[0].visible == 0


def test_grey_deep_and_blank_frames_are_taken_and_others_refused():
    grey = draw_eye(np.random.default_rng(0), 1)[:, :, 0]
    for frame in (grey, grey.astype(np.uint16) * 200, grey / 255):
        assert math.dist(PupilTracker().push(frame)[1:3], (80, 60)) < 1.5
    assert PupilTracker().push(np.zeros((100, 100), np.uint8)).state == "closed"
    with pytest.raises(InputError, match=r"shape \(3, 120, 160\)"):
        PupilTracker().push(np.zeros((3, 120, 160)))


def test_perclos_is_weighted_by_time_as_in_a_plain_sum():
    rng, closure = np.random.default_rng(0), EyeClosure()
    times = np.cumsum(rng.exponential(0.1, 1500))
    # Long frames are the closed ones, so counting frames would give another answer.
    closed = np.diff(times, append=times[-1]) > 0.15
    for at, time in enumerate(times):
        closure.push(time, 0.1 if closed[at] else 0.3)
        if at:
            lengths = np.diff(np.maximum(times[: at + 1], time - 60))
            assert closure.perclos == pytest.approx(lengths @ closed[:at] / lengths.sum())
    assert closure.perclos > closed.mean() + 0.2


def test_blinks_follow_a_worked_example():
    closure = EyeClosure()
    # At 100 frames a second: one stray closed frame, then 0.3 s with a stray open one inside.
    visible = [1] * 50 + [0] + [1] * 49 + [0] * 10 + [1] + [0] * 19 + [1] * 50 + [0] * 20
    found = [closure.push(at / 100, each) for at, each in enumerate(visible)]
    blinks = [*filter(None, found), closure.finish(0.01)]
    assert np.allclose(blinks, [(1.0, 0.3), (1.8, 0.2)])


def test_the_command_writes_a_row_a_frame_and_an_overlay(atp_cli, tmp_path):
    video, out, overlay = write_video(tmp_path / "e.avi"), tmp_path / "p.csv", tmp_path / "o.avi"
    code, said, _ = atp_cli("pupil", video, "--out", out, "--overlay", overlay, "--json")
    summary, rows = json.loads(said), rows_of(out)
    assert (code, summary["perclos"]) == (0, pytest.approx(0.2))
    assert summary["blinks"] == [pytest.approx({"start": 0.8, "duration": 0.4})]
    assert [int(row["frame"]) for row in rows] == list(range(50))
    assert [row["state"] == "open" for row in rows] == list(map(bool, OPENINGS))
    assert rows[25]["x"] == "" and float(rows[0]["x"]) == pytest.approx(80, abs=1)
    frames = [frame.astype(int) for *_, frame in Video(overlay)]
    green = frames[0][45:75, 65:95, 1] - frames[0][45:75, 65:95, 2]
    assert len(frames) == 50 and (green > 40).sum() > 40


@pytest.mark.parametrize(
    "text",
    [
        lambda times: "\n".join(map(str, 1.7e9 + times)),
        lambda times: "frame,time_ms\n" + "\n".join(f"{i},{1000 * t}" for i, t in enumerate(times)),
        lambda times: "Nr;Time\n" + "\n".join(f"0;{t:.3f}".replace(".", ",") for t in times),
    ],
)
def test_timestamps_replace_the_videos_own(text, atp_cli, tmp_path):
    times = np.cumsum([0, *np.where(OPENINGS[:-1], 0.025, 0.1)])
    (stamps := tmp_path / "times.csv").write_text(text(times))
    said = atp_cli("pupil", write_video(tmp_path / "e.avi"), "--timestamps", stamps, "--json")[1]
    assert json.loads(said)["perclos"] == pytest.approx(0.5, abs=1e-3)


def test_frame_numbers_are_not_timestamps(atp_cli, tmp_path):
    (stamps := tmp_path / "frames.csv").write_text("\n".join(["frame", *map(str, range(50))]))
    code, _, error = atp_cli("pupil", write_video(tmp_path / "e.avi"), "--timestamps", stamps)
    assert code == 2 and "frame numbers" in error


def test_a_cut_off_video_keeps_the_frames_read(atp_cli, tmp_path):
    video, out = write_video(tmp_path / "e.avi"), tmp_path / "p.csv"
    atp_cli("pupil", video, "--out", out)
    whole = rows_of(out)
    video.write_bytes(video.read_bytes()[: video.stat().st_size * 2 // 3])
    _, said, notes = atp_cli("pupil", video, "--out", out, "--json")
    kept = rows_of(out)
    assert "e.avi is cut off" in notes and json.loads(said)["complete"] is False
    assert 25 < len(kept) < 40 and kept[:-1] == whole[: len(kept) - 1]


def test_what_is_no_video_is_named_and_nothing_is_overwritten(atp_cli, tmp_path):
    whole = write_video(tmp_path / "whole.mp4").read_bytes()
    files = {"empty.avi": b"", "notes.txt": b"a note\n" * 999, "cut.mp4": whole[: len(whole) // 2]}
    for name, content in files.items():
        (tmp_path / name).write_bytes(content)
        code, _, error = atp_cli("pupil", tmp_path / name)
        assert code == 2 and f"Cannot read {name} as video" in error
    assert atp_cli("pupil", tmp_path / "whole.mp4", "--overlay", tmp_path / "whole.mp4")[0] == 2
    assert (tmp_path / "whole.mp4").read_bytes() == whole


@pytest.mark.slow
@pytest.mark.parametrize("name", ["eye1", "eye2"])
def test_the_public_videos_match_their_labels(name, public_data, atp_cli, tmp_path):
    atp_cli("pupil", public_data / "eye" / f"{name}.avi", "--out", tmp_path / "p.csv")
    ours = rows_of(tmp_path / "p.csv")
    labels = [
        r for r in rows_of(public_data / "eye" / f"{name}.csv") if int(r["frame"]) <= len(ours)
    ]
    ours = [ours[int(row["frame"]) - 1] for row in labels]
    truth = np.array([[192 - float(row[axis]) for axis in "xy"] for row in labels])
    found = np.array([[float(row[axis] or "nan") for axis in "xy"] for row in ours])
    labelled, closed = truth[:, 0] != 192, np.array([row["state"] == "closed" for row in ours])
    errors = np.hypot(*(found - truth)[labelled].T)
    assert np.nanmedian(errors) <= 3 and np.isfinite(errors).mean() >= 0.6
    assert ((~closed[labelled]).mean() + closed[~labelled].mean()) / 2 >= 0.85


@pytest.mark.slow
@pytest.mark.parametrize(
    "changed",
    [
        lambda frame: frame,
        lambda frame: frame[:, ::-1],
        lambda frame: frame // 3 + 20,
        lambda frame: cv2.resize(frame, (320, 240), interpolation=cv2.INTER_AREA),
    ],
    ids=["as_filmed", "mirrored", "dim", "small"],
)
def test_three_blinks_are_three(changed, public_data):
    tracker, closure = PupilTracker(), EyeClosure()
    video = Video(public_data / "eye" / "three_blinks.mp4")
    found = [closure.push(time, tracker.push(changed(frame)).visible) for _, time, frame in video]
    middles = [(blink.start + blink.duration / 2) * video.fps for blink in found if blink]
    assert middles == pytest.approx([26, 140, 210], abs=5)
