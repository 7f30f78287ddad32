import random

import pytest

import atp
from atp.io.settings_file import read_settings, settings_toml
from helpers.fuzzing import ROUNDS, damaged

CLEAN = 'preset = "paper"\nhorizon = 0.6\nwith_clock = true\n\n[end]\nband = [8, 13]\n'
EXPECTED = {"preset": "paper", "horizon": 0.6, "with_clock": True, "end": {"band": [8, 13]}}


@pytest.mark.parametrize(
    "content",
    [
        *(CLEAN.encode(encoding) for encoding in ("utf-8", "utf-8-sig", "utf-16")),
        ("# Réglages\n" + CLEAN).encode("cp1252"),
        CLEAN.replace("\n", "\r\n\r\n").encode(),
        ("Settings for the second drive\n" + CLEAN).encode(),
        CLEAN.replace("0.6", "0,6").replace("8, 13", "8; 13").encode(),
        CLEAN.replace("horizon", "Horizon").replace("true", "TRUE").replace("end", "End").encode(),
        CLEAN.replace('"paper"', "“paper”").replace("with_clock", "with-clock").encode(),
    ],
)
def test_every_spelling_gives_the_same_settings(tmp_path, content):
    (tmp_path / "s.toml").write_bytes(content)
    assert read_settings(tmp_path / "s.toml") == EXPECTED


def test_written_settings_read_back(tmp_path):
    settings = atp.Predictor(label='=1+1 "<b>"', groups={"Left side": ["C3"]}).settings
    (tmp_path / "s.toml").write_text(settings_toml(settings), encoding="utf-8")
    assert atp.Predictor(**read_settings(tmp_path / "s.toml")).settings == settings


@pytest.mark.parametrize(
    ("text", "words"),
    [("horizn = 1", "horizon"), ("glitch = 1,000", "line 1"), ("step = 1\nSTEP = 2", "twice")],
)
def test_a_faulty_file_is_refused_with_its_cause(tmp_path, atp_cli, text, words):
    (tmp_path / "s.toml").write_text(text)
    code, _, error = atp_cli("fit", "a.edf", "--out", "a.atp", "--settings", tmp_path / "s.toml")
    assert code == 2
    assert "s.toml" in error
    assert words in error


def test_damaged_settings_are_read_or_refused(tmp_path):
    outcomes = set()
    for seed in range(5 * ROUNDS):
        (tmp_path / "s.toml").write_bytes(damaged(CLEAN.replace("= ", "=\t"), random.Random(seed)))
        try:
            atp.Predictor(**read_settings(tmp_path / "s.toml"))
            outcomes.add("read")
        except atp.InputError:
            outcomes.add("refused")
    assert outcomes == {"read", "refused"}
