"""One patient has one pseudonym, and two have two."""

import datetime as dt
import hmac
from pathlib import Path

import pytest

import mfertool
from mfertool.archive import patients
from mfertool.model.patient_parts import Ids
from tests.helpers import FIXTURES, run, save
from tests.patients.people import FEBRUARY, JANUARY, convert, ecg, output, said


def share(*options):
    return convert("in", "out/", "--to", "edf", "--pseudonyms", "key", *options)


def pseudonyms(done):
    return {output(row).patient.id for row in done.rows.values()}


def pseudonym(text):
    message = f"pseudonym\0id {text}".encode()
    return "P" + hmac.digest(Path("key").read_bytes(), message, "sha256").hex()[:16].upper()


def visits():
    ecg("in/january.mwf", "0000042^E001^", start=JANUARY)
    ecg("in/february.mwf", "0000042^E002^", start=FEBRUARY)


def test_visits_with_an_examination_id_each_stay_thirty_days_apart():
    visits()
    done = share("--strict")
    first, second = (output(done.rows[f"{name}.mwf"]) for name in ("january", "february"))
    assert (done.exit_code, pseudonyms(done)) == (0, {pseudonym("0000042")})
    assert second.start - first.start == dt.timedelta(30)


def test_each_spelling_of_an_id_is_one_patient():
    for number, spelling in enumerate(["1234", "1234^^", "１２３４", " 1234 ^x", "１２３４＾５"]):
        ecg(f"in/{number}.mwf", spelling)
    assert pseudonyms(share()) == {pseudonym("1234")}


@pytest.mark.parametrize("sound", ["0000042", "a-10", "x²", "ｱ1", "100", "99999"])
def test_a_sound_id_keeps_its_pseudonym(sound):
    ecg("in/a.mwf", sound)
    assert pseudonyms(share()) == {pseudonym(sound)}


@pytest.mark.parametrize("dummy", ["^^", " ^ ^", "0", "000-000", "０", "^E001^", "-", "Unknown"])
def test_a_dummy_id_links_nobody(dummy):
    ecg("in/man.mwf", dummy, sex="M")
    ecg("in/woman.mwf", dummy, sex="F")
    done = share()
    assert len(pseudonyms(done)) == 2
    assert [said(row) for row in done.rows.values()] == [{"no-patient-id"}] * 2


@pytest.mark.parametrize(
    ("other", "words"), [({"sex": "F"}, "sexes"), ({"born": (1971, 1, 1)}, "birth dates")]
)
def test_one_id_with_different_people_gets_a_warning(other, words):
    ecg("in/a.mwf", "7", sex="M", born=(1970, 1, 1))
    ecg("in/b.mwf", "7")
    assert share("--strict").exit_code == 0
    ecg("in/c.mwf", "7^E2", **other)
    done = share("--resume", "--strict")
    assert done.exit_code == 1 and f"different {words}" in done.stderr


def test_the_age_is_judged_by_the_dates_too():
    ecg("in/a.mwf", "11", born=(1923, 1, 2), age=0, start=JANUARY)
    patient = output(share().rows["a.mwf"]).patient
    assert (patient.age, patient.birth_date) == (90, None)
    assert mfertool.anonymize(mfertool.open("in/a.mwf")).patient.age == 90


@pytest.mark.parametrize("later", [{"born": (1925, 1, 2), "age": 97}, {}])
def test_two_visits_that_give_away_a_great_age_get_a_warning(later):
    ecg("in/at-88.mwf", "12", born=(1925, 1, 2), age=88, start=dt.datetime(2013, 6, 7))
    assert share("--strict").exit_code == 0
    ecg("in/at-97.mwf", "12", start=dt.datetime(2022, 6, 7), **later)
    wanted = "age-by-visits" if later else "age-across-visits"
    assert {code for row in share("--resume").rows.values() for code in said(row)} == {wanted}


def test_a_tables_unknown_column_gets_a_warning():
    rows = "".join(f"{n * 0.004:.3f},1234,{n % 7 / 10}\n" for n in range(10))
    save(Path(), "t.csv", "time (s),patient_id,II (mV)\n" + rows)
    done = run("convert", "t.csv", "a.csv", "--anonymize", "--unit", "mV")
    assert "channel 1 is no known signal" in done.stderr and "patient_id" not in done.stderr
    chosen = run("convert", "t.csv", "b.csv", "--anonymize", "--unit", "mV", "--channels", "II")
    assert "no known signal" not in chosen.stderr and "1234" not in Path("b.csv").read_text()


def test_a_page_that_keeps_its_sources_name_gets_a_warning():
    save(Path(), "Family.mwf", (FIXTURES / "annex-d.mwf").read_bytes())
    kept = run("plot", "Family.mwf", "pages/", "--anonymize", "--to", "svg")
    assert "file names are kept" in kept.stderr
    assert "file names" not in run("plot", "Family.mwf", "case.svg", "--anonymize").stderr


@pytest.fixture
def earlier_dest(monkeypatch):
    """As releases before 0.3.0 made it: by the whole text of an ID, and naming no rule."""
    visits()
    ecg("in/sound.mwf", "77", start=JANUARY)
    with monkeypatch.context() as patch:
        patch.setattr(Ids, "key", property(lambda ids: ids.text))
        patch.delitem(patients.ID_RULE, "id_rule")
        assert len(pseudonyms(share())) == 3


def test_resuming_an_earlier_dest_joins_a_split_patient_and_says_so(earlier_dest):
    sound = next(Path("out", pseudonym("77")).iterdir())
    before, done = sound.stat(), share("--resume")
    changed = {name for name, row in done.rows.items() if "pseudonym-changed" in said(row)}
    assert changed == {"january.mwf", "february.mwf"} and sound.stat().st_ino == before.st_ino
    folders = {path.name for path in Path("out").iterdir() if path.is_dir()}
    assert folders == {pseudonym("0000042"), pseudonym("77")}
    assert run("verify", "out").exit_code == 0
    Path("in/sound.mwf").unlink()
    assert "before 0.3.0" not in share("--resume").stderr


def test_earlier_outputs_whose_sources_are_gone_get_a_warning(earlier_dest):
    Path("in/january.mwf").unlink()
    assert "DEST has 1 recording from a release before 0.3.0" in share("--resume").stderr
