"""`atp.live.run` takes every flag of `atp live`."""

import json

import pytest
from typer.main import get_command

import atp
from atp.cli import build_app
from atp.io.session_log.reader import SessionLog
from atp.live import run
from helpers.drives import later_part
from helpers.players import Player, Scripted


def test_every_flag_is_a_keyword(tmp_path, capsys):
    player, outputs = Player(later_part().crop(0, 2)), []
    (tmp_path / "s.toml").write_text("glitch = 500\nmin_span = 9\n[start]\nhorizon = 2\n")
    settings = {
        **{"calibrate": 100, "label": "map", "target": "start", "preset": "default"},
        **{"horizon": 1.0, "with_clock": False, "max_false_alarms": 30, "max_warning": 0.2},
        **{"refractory": 1.0, "min_lead": 0.3, "reference": "average", "frozen": True},
    }
    keywords = {
        **{"stream": Scripted(player.layout, player.packets()), "markers": player.markers},
        **{"out": tmp_path / "s", "save": tmp_path / "m", "duration": 5, "action": outputs.append},
        **{"name": "x", "dashboard": False, "port": 0, "timeout": 60, "lan": False, "json": True},
        **{"unit": "uV", "channels": "C3,C4,Cz", "exclude": "Cz", "trigger": None},
        **{"settings": tmp_path / "s.toml", "set": ["safe_glance=1.5"], "min_span": None},
        **settings,
    }
    flags = [each.opts[0] for each in get_command(build_app()).commands["live"].params]
    assert {each[2:].replace("-", "_") for each in flags if each[:2] == "--"} == keywords.keys()
    assert run(**keywords).seconds == json.loads(capsys.readouterr().out)["seconds"] > 1.9
    assert outputs
    assert SessionLog(tmp_path / "s").header["options"] == {
        **{"glitch": 500, "min_span": 9, "start": {}, "safe_glance": 1.5},
        **settings,
    }


def test_a_misspelt_keyword_is_named():
    with pytest.raises(atp.InputError, match="Did you mean 'horizon'"):
        run(None, "amp", horizn=1)
