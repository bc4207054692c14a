"""Damaged stores and mangled studies: the right result or a clear error."""

import random
import tomllib
from pathlib import Path

import pytest
from synthetic import study

import pairperm as pp
from pairperm._simulation.description.spelling_out import make_experiment
from pairperm._simulation.description.study_file import load_study, shipped_text

KEYS = study({"sizes": [6, 4, 5], "rho": [0.5, 0], "delta": [0, 1]}, runs=110, backend="numpy")
RELEASED = Path(__file__).parents[1] / "released" / "format-1"


def flips(sound, count):
    """Most of a small file is unused, so half of the flips go to bytes that are not 0."""
    choose, used = random.Random(1), [at for at, byte in enumerate(sound) if byte]
    for number in range(count):
        places = (range(len(sound)), used, used, range(120))[number % 4]
        damaged = bytearray(sound)
        damaged[choose.choice(places)] ^= 1 << choose.randrange(8)
        yield damaged


@pytest.mark.thorough
def test_every_flipped_bit_is_harmless_or_reported_and_the_rest_is_recovered(tmp_path):
    table, kept = pp.simulate(KEYS, out=tmp_path / "sound"), []
    history = pp.load_results(tmp_path / "sound").attrs
    for number, damaged in enumerate(
        flips((tmp_path / "sound" / "study.sqlite").read_bytes(), 400)
    ):
        (folder := tmp_path / str(number)).mkdir()
        (folder / "study.sqlite").write_bytes(damaged)
        try:
            found = pp.load_results(folder)
            assert found.equals(table) and found.attrs == history
            if number % 4 == 3:  # some flips in the header show only when writing
                assert pp.simulate(KEYS, out=folder, runs=111).attrs["runs_computed"] == 44
        except pp.InputError as error:
            assert "damaged" in str(error) and "pairperm recover" in str(error)
            kept.append(pp.recover_results(folder).runs.sum() / table.runs.sum())
            if len(kept) % 4 == 0:
                assert pp.simulate(KEYS, out=folder).equals(table)
    assert len(kept) > 100
    assert sum(kept) > 0.85 * len(kept)


def test_damage_to_a_released_folder_gives_no_traceback(tmp_path):
    reported = 0
    for number, damaged in enumerate(flips((RELEASED / "study.sqlite").read_bytes(), 150)):
        (folder := tmp_path / str(number)).mkdir()
        (folder / "study.sqlite").write_bytes(damaged)
        try:
            pp.load_results(folder)
        except pp.InputError as error:
            assert "damaged" in str(error)
            reported += 1
            try:
                pp.recover_results(folder)
            except pp.InputError as second:
                assert "Nothing in" in str(second)
    assert reported > 20


def test_the_command_recovers_a_cut_file_and_keeps_the_damaged_one(cli, tmp_path):
    table = pp.simulate(KEYS, out=tmp_path)
    assert "440 undamaged runs" in cli("recover", tmp_path)[1]
    cut = (tmp_path / "study.sqlite").read_bytes()[:-4096]
    (tmp_path / "study.sqlite").write_bytes(cut)
    assert "damaged" in cli("plot", tmp_path)[2]
    assert "440 undamaged runs in 4 cells" in cli("recover", tmp_path)[1]
    assert (tmp_path / "study.damaged-1.sqlite").read_bytes() == cut
    assert pp.load_results(tmp_path).equals(table)


VALUES = [
    "0", "-1", "1e400", "nan", "1e-320", "true", '""', "[]", "[[]]", "[1, [2]]", "{}", '"a:b"',
    '":"', '"t(df=)"', "99999999999999999999", "1979-05-27", "[1, 1]", '{ name = "m" }',
    '"\\u0000"',
    '["kim", {test = 3}]', '"binary(p=1)"', "0.5", "2", '"ordinal"', '[[0, 0, 0]]', '"less"',
]  # fmt: skip


@pytest.mark.filterwarnings("ignore::pairperm.DataWarning")
def test_a_mangled_study_runs_or_is_refused_with_a_reason(tmp_path):
    choose, path, accepted = random.Random(1), tmp_path / "study.toml", 0
    lines = [line.removeprefix("# ") for line in shipped_text("template").splitlines()]
    keys = [line.partition(" =")[0] for line in lines if line.partition(" =")[0].isidentifier()]
    for _ in range(600):
        text = shipped_text("template").encode()
        if choose.random() < 0.7:
            key = choose.choice(keys)
            kept = [line for line in text.decode().splitlines() if not line.startswith(f"{key} =")]
            place = len(kept) if keys.index(key) >= keys.index("distribution") else 0
            text = "\n".join(
                [*kept[:place], f"{key} = {choose.choice(VALUES)}", *kept[place:]]
            ).encode()
        else:
            at = choose.randrange(len(text))
            text = (
                text[:at] + choose.randbytes(choose.randrange(3)) + text[at + choose.randrange(9) :]
            )
        path.write_bytes(text)
        try:
            loaded = load_study(path)
            make_experiment(loaded, 1)
        except pp.InputError as error:
            assert len(str(error)) > 20
        else:
            accepted += 1
            assert loaded.runs == tomllib.loads(text.decode()).get("runs", 10_000)
    assert 50 < accepted < 400
