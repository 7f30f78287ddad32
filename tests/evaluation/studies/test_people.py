import pytest

import atp
from atp.evaluation import evaluate_study
from atp.evaluation.people import people_of
from helpers.study_files import paced

PATHS = {"p01_mon.edf": "/x9/ann/p01_mon.edf", "p02_mon_b.edf": "/x9/bo/p02_mon_b.edf"}


@pytest.mark.parametrize(
    ("path", "person"),
    [
        ("/d/sub-01M/ses-1/eeg/sub-01M_ses-1_task-drive_eeg.edf", "sub-01M"),
        ("/sub-9/study/sub-02/monday.edf", "sub-02"),
        ("sub-3.edf", "sub-3"),
        ("/d/my-sub-study/club-sub-1.edf", None),
    ],
)
def test_bids_names_the_person(path, person):
    assert people_of({"r": path}, None) == {"r": person}


@pytest.mark.parametrize(
    ("given", "people"),
    [
        ("{person}_*", ["p01", "p02"]),
        ("p{person}_mon*.edf", ["01", "02"]),
        ("{person}/*", ["ann", "bo"]),
        (r"^p(\d+)_.*\.edf", ["01", "02"]),
        (r"[a-z]\d+", ["p01", "p02"]),
        (r"(mon)|(?P<person>p\d+)", ["p01", "p02"]),
        ({"p01_mon": 1, "bo/p02_mon_b.edf": 1}, ["1", "1"]),
    ],
)
def test_a_pattern_or_a_dict_names_the_person(given, people):
    assert list(people_of(PATHS, given).values()) == people


@pytest.mark.parametrize(
    ("text", "encoding"),
    [
        ("recording,person\np01_mon.edf,Zoë B\np02_mon_b.edf,007\n", "utf-8-sig"),
        (
            "Who drove\r\nAge;Subject;File name\r\n3;Zoë B;ann\\p01_mon\r\n4;007;p02_mon_b\r\n",
            "cp1252",
        ),
        ("participant_id\tfilename\nZoë B\t./ann/p01_mon.edf\n007\t/x9/bo/p02_mon_b.edf", "utf-16"),
    ],
)
def test_a_table_names_the_person(tmp_path, text, encoding):
    (tmp_path / "who.csv").write_bytes(text.encode(encoding))
    assert list(people_of(PATHS, str(tmp_path / "who.csv")).values()) == ["Zoë B", "007"]


@pytest.mark.parametrize(
    ("given", "message"),
    [
        ("{person}-*", "finds no person in p01_mon.edf"),
        ("(p", "neither a file nor a regular expression"),
        ("absent.csv", "no table of people"),
        ("a,b\n1,2\n", "needs a column named recording"),
        ("recording,person\np01_mon.edf,a\np02_mon_b.edf,\n", "no person for p02_mon_b.edf"),
        ("recording,person\np01_mon.edf,a\np01_mon.edf,b\n", "to a, b. Keep one"),
        (7, "a pattern, a table or a dict"),
    ],
)
def test_a_person_is_never_guessed(tmp_path, given, message):
    if "\n" in str(given):
        (tmp_path / "who.csv").write_text(given)
        given = tmp_path / "who.csv"
    with pytest.raises(atp.InputError, match=message):
        people_of(PATHS, given)


def test_two_spellings_of_a_name_are_one_person(caplog):
    assert set(people_of(PATHS, {"p01_mon": "Bo", "p02_mon_b": "bo."}).values()) == {"Bo"}
    assert "'bo.' is taken to be the same person as 'Bo'" in caplog.text


def test_a_study_says_when_it_takes_each_recording_for_a_person():
    recordings = [paced(seed, name=name) for seed, name in enumerate(("a_1", "a_2", "b_1"))]
    unknown = evaluate_study(recordings, target="start", jobs=1)
    known = evaluate_study(recordings, target="start", jobs=1, person="{person}_*")
    assert unknown.group[0].people == 3 and "--person" in unknown.warnings[0]
    assert [each.person for each in known.results] == ["a", "a", "b"] and not known.warnings
    assert known.group[0].people == 2
