"""One log, written on other scales, in other layouts and with slips, gives one fit."""

import numpy as np
import pytest

from command_line import json_of, refusal_of, run

DAYS = [0, 10, 20, 30, 40]
WEAR = {"A1": [0, 0.11, 0.19, 0.33, 0.41], "B1": [0, 0.08, 0.21, 0.29, 0.42]}
ROWS = [
    (unit, day, wear) for unit, own in WEAR.items() for day, wear in zip(DAYS, own, strict=True)
]
RATE = 0.83 / 80
LONG = "--unit unit --time day --wear mm"


@pytest.fixture
def log(tmp_path):
    def write(rows, header=("unit", "day", "mm")):
        text = "\n".join(",".join(map(str, row)) for row in [header, *rows])
        (tmp_path / "log.csv").write_bytes(text.encode("latin-1"))
        return f"fit {tmp_path / 'log.csv'}"

    return write


def assert_same_fit(result, clean):
    assert result["estimates"]["full_wear"] == pytest.approx(RATE, rel=1e-6)
    assert result["estimates"] == pytest.approx(clean["estimates"], rel=1e-6)


@pytest.mark.parametrize(("new", "sign"), [(2, 1), (12, -1), (-3, 1), (0, -1), (0.2, -1)])
def test_any_scale_gives_the_same_wear_and_life(log, new, sign):
    clean = json_of(f"{log(ROWS)} {LONG} --failure-level 0.5")
    renewed = [*ROWS, ("A1", 50, 0)]
    line = f"{log([(u, d, round(new + sign * w, 2)) for u, d, w in renewed])} {LONG}"
    assert "--new-level" in refusal_of(line)
    result = json_of(f"{line} --new-level={new} --failure-level={new + sign * 0.5}")
    assert_same_fit(result, clean)
    assert result["life"] == pytest.approx(clean["life"], rel=1e-5)
    assert result["life"][0] == pytest.approx(0.5 / RATE, rel=0.02)
    assert (result["rows"]["replacement"], result["falling"]) == ([12], sign < 0)
    assert_same_fit(json_of(f"{line} --new-level={new}"), clean)
    assert "--new-level" in refusal_of(f"{line} --new-level={new} --failure-level={new - sign}")


def test_readings_far_from_zero_are_queried_unless_use_explains_them(log):
    line = f"{log([(u, d, w + 2) for u, d, w in ROWS])} {LONG}"
    assert "--new-level" in json_of(line)["warnings"][0]
    assert "--new-level" in refusal_of(f"{line} --failure-level 2.5")
    assert "--new-level" not in run(f"{line} --failure-level 2.5 --new-level 0").err
    assert "--new-level" not in run(f"{log([(u, d + 200, w + 2) for u, d, w in ROWS])} {LONG}").err


@pytest.mark.parametrize("named", [True, False])
def test_a_column_for_each_unit(log, named):
    clean = json_of(f"{log(ROWS)} {LONG}")
    rows = [(day, a, "fine", b, a + b) for day, a, b in zip(DAYS, *WEAR.values(), strict=True)]
    line = log([*rows, ("Total", 9, "", 9, 18)], ("day", "A1", "remark", "B1", "Total"))
    assert "--wide columns" in refusal_of(f"{line} {LONG}")
    assert "--wide columns" in refusal_of(f"{line} --time day")
    result = json_of(f"{line} --wide columns" + " --time day" * named)
    assert_same_fit(result, clean)
    assert (result["names"], result["time_unit"], result["rows"]["summary"]) == (
        [*WEAR],
        "day",
        [7],
    )
    assert "'remark', 'Total'" in " ".join(result["warnings"])


@pytest.mark.parametrize(
    ("titles", "unit"),
    [
        (DAYS, "time"),
        ([f"{day:.1E}" for day in DAYS], "time"),
        ([f"day {day}" for day in DAYS], "day"),
        ([f"{day} h" for day in DAYS], "h"),
        ([np.datetime64("2024-01-01") + day for day in DAYS], "days"),
    ],
)
def test_a_row_for_each_unit(log, titles, unit):
    clean = json_of(f"{log(ROWS)} {LONG}")
    line = log(
        [*((name, "a;b", *own) for name, own in WEAR.items()), ["End"]], ("unit", "site", *titles)
    )
    assert "--wide rows" in refusal_of(f"{line} {LONG}")
    for options in ("", "--unit unit"):
        result = json_of(f"{line} --wide rows {options}")
        assert_same_fit(result, clean)
        assert (result["names"], result["time_unit"]) == ([*WEAR], unit)


def test_one_unit_needs_no_name(log):
    result = json_of(f"{log([row[1:] for row in ROWS[:5]], ('day', 'mm'))} --time day --wear mm")
    assert result["parameters"]["full_wear"] == pytest.approx(0.41 / 40)
    assert "--unit" in refusal_of(f"{log(ROWS)} --time day --wear mm")


def test_units_that_were_new_at_zero_need_one_reading_each(log):
    clean = json_of(f"{log(ROWS)} {LONG}")
    assert_same_fit(json_of(f"{log([row for row in ROWS if row[1]])} {LONG} --new-at-zero"), clean)
    line = f"{log([(index, *row[1:]) for index, row in enumerate(ROWS) if row[1]])} {LONG}"
    assert "--new-at-zero" in refusal_of(line)
    result = json_of(f"{line} --new-at-zero")
    assert result["parameters"]["full_wear"] == pytest.approx(2.04 / 200)
    assert result["rows"]["used"] == list(range(2, 10))


@pytest.mark.parametrize(("new", "sign"), [(0, 1), (2, 1), (12, -1)])
def test_a_zero_for_a_skipped_reading_is_named_and_left_out(log, new, sign):
    def fit_with(gap):
        rows = [(u, d, gap if (u, d) == ("A1", 30) else new + sign * w) for u, d, w in ROWS]
        return json_of(f"{log(rows)} {LONG} --new-level {new}")

    result = fit_with(0)
    assert_same_fit(result, fit_with(""))
    assert result["rows"]["zero"] == [5]
    assert "row 5" in " ".join(result["warnings"])


def test_a_zero_after_which_wear_starts_again_is_a_replacement(log):
    rows = json_of(f"{log([*ROWS, ('A1', 50, 0), ('A1', 60, 0.1)])} {LONG}")["rows"]
    assert (rows["zero"], rows["replacement"]) == ([], [12])


@pytest.mark.parametrize(
    "row", [("Total", 200, 2.04), ("", "TOTAL:", 2), ("A1 Total", 100, 1), ("Average", "", 0.2)]
)
def test_totals_are_named_and_left_out(log, row):
    clean, result = json_of(f"{log(ROWS)} {LONG}"), json_of(f"{log([*ROWS, row])} {LONG}")
    assert_same_fit(result, clean)
    assert (result["rows"]["summary"], result["names"]) == ([12], [*WEAR])


@pytest.mark.parametrize("name", ["A1\xe9", "\x81A1", "A\x001", "A\xff", "A1\x07"])
def test_a_stray_byte_in_a_name_is_mended(log, name):
    clean = json_of(f"{log(ROWS)} {LONG}")
    result = json_of(f"{log([*ROWS[:2], (name, *ROWS[2][1:]), *ROWS[3:]])} {LONG}")
    assert_same_fit(result, clean)
    assert result["names"] == [*WEAR]
    assert "Row 4: the name" in " ".join(result["warnings"])


def test_names_that_differ_by_an_accent_stay_apart(log):
    rows = [("Pomp" + "\xe9" * (unit == "B1"), day, wear) for unit, day, wear in ROWS]
    assert json_of(f"{log(rows)} {LONG}")["names"] == ["Pomp", "Pomp\xe9"]
