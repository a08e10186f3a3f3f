"""Logs as people save them read like a clean file, or are refused with the remedy."""

import datetime as dt
import subprocess
import sys
import zipfile

import numpy as np
import pytest
import xlsxwriter

from cbmp_field._log import LogOptions, read_log
from cbmp_field._log.limits import MAX_BYTES
from cbmp_gym import InputError
from command_line import refusal_of

CLEAN = "unit,time,usé\nA,0,0\nA,1250,0.5\nB,0,0.25\nB,30,\n"


def read(path, **options):
    return read_log(path, LogOptions(unit="unit", time="time", wear="usé", **options))


def saved(tmp_path, text, encoding="utf-8"):
    path = tmp_path / "log.csv"
    path.write_bytes(text.encode(encoding))
    return path


def assert_clean(log):
    expected = [[0, 0, 1, 1], [0, 1250, 0, 30], [0, 0.5, 0.25, np.nan]]
    np.testing.assert_array_equal([log.unit, log.time, log.wear], expected)


def with_times(*times):
    return "unit,time,usé\n" + "".join(f'A,"{time}",1\n' for time in times)


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "utf-16-be", "cp1252", "mac_roman"])
def test_encodings(tmp_path, encoding):
    assert_clean(read(saved(tmp_path, CLEAN.replace("\n", "\r\n"), encoding)))


def test_a_stray_byte_spoils_no_other_line(tmp_path):
    path = tmp_path / "log.csv"
    path.write_bytes(b"Caf\xe9\n" + CLEAN.encode())
    assert_clean(read(path))


@pytest.mark.parametrize(
    "text",
    [
        CLEAN.replace("0.5", "\uff10\uff0e\uff15").replace("30,", "30,#DIV/0!"),
        CLEAN.replace(",", ";").replace(".", ",").replace("1250", "1.250"),
        CLEAN.replace(",", "\t").replace("1250", "1\u00a0250"),
        CLEAN.replace("1250", '"1,250"'),
        CLEAN.replace(",", " , ").upper().replace("A , 0", '"a" , 0'),
        CLEAN.replace("\n", "\r"),
        CLEAN.replace("\n", ",,\n\n"),
        CLEAN.replace("0\n", "0 mm\n").replace("5\n", "5 mm\n"),
        'The 3" pumps; March\n\n' + CLEAN + "Exported today\n",
    ],
)
def test_layouts(tmp_path, text):
    assert_clean(read(saved(tmp_path, text)))


@pytest.mark.parametrize(
    ("times", "days"),
    [
        (("2024-02-28", "2024-03-01 12:00"), 2.5),
        (("01/02/2024", "13/02/2024"), 12),
        (("2/1/2024 12:00 AM", "2/13/2024 6:00 PM"), 12.75),
        (("1-Feb-24", "March 1st, 2024"), 29),
        (("20240131", "20240201"), 1),
        (("2024-03-30T12:00:00+01:00", "2024-03-31T13:00:00+02:00"), 1),
    ],
)
def test_dates_are_read_in_days(tmp_path, times, days):
    log = read(saved(tmp_path, with_times(*times)))
    assert (np.ptp(log.time), log.time_unit) == (pytest.approx(days), "days")


@pytest.mark.parametrize(
    ("times", "option", "spans"),
    [
        (("01/01/2024", "01/02/2024"), "date_order", {"dmy": 31, "mdy": 1}),
        (("0", "1,250"), "decimal", {".": 1250, ",": 1.25}),
    ],
)
def test_ambiguity_names_row_column_and_option(tmp_path, times, option, spans):
    path = saved(tmp_path, with_times(*times))
    with pytest.raises(InputError, match=f"Row 3, column 'time'.*--{option.replace('_', '-')}"):
        read(path)
    assert {value: np.ptp(read(path, **{option: value}).time) for value in spans} == spans


def test_workbooks(tmp_path):
    path, start = tmp_path / "log.xlsx", dt.datetime(2020, 1, 1)
    rows = [(7, 0, 0), ("7", 1250, "0,5"), ("B", 0, 0.25), ("B", 30, None)]
    with xlsxwriter.Workbook(path, {"default_date_format": "dd/mm/yyyy"}) as book:
        book.add_worksheet("Notes").write(0, 0, "Nothing here")
        for name in ("North", "South"):
            sheet = book.add_worksheet(name)
            sheet.write_row(2, 1, ["Unit", "TIME", "usé"])
            for index, (unit, day, wear) in enumerate(rows, 3):
                sheet.write_row(index, 1, [unit, start + dt.timedelta(day), wear])
    with pytest.raises(InputError, match="--sheet"):
        read(path)
    assert_clean(read(path, sheet="south"))
    assert read(path, sheet="North").row.tolist() == [4, 5, 6, 7]
    path.write_bytes(path.read_bytes()[:900])
    with pytest.raises(InputError, match="Cannot read the workbook"):
        read(path)


def workbook_with_a_far_cell(path, own_sheet):
    with xlsxwriter.Workbook(path) as book:
        log = book.add_worksheet()
        for index, line in enumerate(CLEAN.splitlines(), 500):
            log.write_row(index, 30, line.split(","))
        (book.add_worksheet() if own_sheet else log).write("XFD1048576", "stray")
    return path


def test_a_far_cell_on_another_sheet_is_harmless(tmp_path):
    log = read(workbook_with_a_far_cell(tmp_path / "log.xlsx", own_sheet=True))
    assert_clean(log)
    assert log.row.tolist() == [502, 503, 504, 505]


@pytest.mark.parametrize("size_tag", [b"<dimension ", b"<unknown "])
def test_a_far_cell_beside_the_log_is_refused(tmp_path, size_tag):
    first = workbook_with_a_far_cell(tmp_path / "first.xlsx", own_sheet=False)
    with zipfile.ZipFile(first) as old, zipfile.ZipFile(tmp_path / "log.xlsx", "w") as new:
        for name in old.namelist():
            new.writestr(name, old.read(name).replace(b"<dimension ", size_tag))
    with pytest.raises(InputError, match="Copy the log alone"):
        read(tmp_path / "log.xlsx")


def test_merged_cells_fill_down_beside_far_formats_and_a_vast_sheet(tmp_path):
    with xlsxwriter.Workbook(tmp_path / "log.xlsx") as book:
        vast, log = book.add_worksheet(), book.add_worksheet()
        vast.write("A1", "first")
        vast.write("XFD1048576", "last")
        for index, line in enumerate(CLEAN.splitlines(), 2):
            log.write_row(index, 2, line.split(",")[1:])
        log.write("B3", "unit")
        log.merge_range("B4:B5", "A")
        log.merge_range("B6:B7", "B")
        log.write_blank("XFD1048576", None, book.add_format({"bold": True}))
    assert_clean(read(tmp_path / "log.xlsx"))


@pytest.mark.skipif(sys.platform != "linux", reason="the limit is Linux's")
def test_a_log_that_outgrows_the_memory_is_refused(tmp_path):
    path = saved(tmp_path, "unit,time,wear\n" + "A,1,1\n" * 1_000_000)
    script = (
        "import resource, sys, psutil, cbmp_field._fit;"
        "from cbmp_experiments._cli import main;"
        "most = psutil.Process().memory_info().vms + 200_000_000;"
        "resource.setrlimit(resource.RLIMIT_AS, (most, most)); sys.exit(main())"
    )
    line = ["fit", str(path), "--time", "time", "--wear", "wear"]
    done = subprocess.run([sys.executable, "-c", script, *line], capture_output=True, timeout=120)
    assert (done.returncode, b"MB of memory" in done.stderr) == (2, True)


def test_a_huge_file_is_refused(tmp_path):
    with (tmp_path / "log.csv").open("wb") as stream:
        stream.truncate(MAX_BYTES + 1)
    with pytest.raises(InputError, match="limit of 100 MB"):
        read(tmp_path / "log.csv")


@pytest.mark.parametrize(
    ("rows", "message"),
    [
        ("A,0,0 A,1,0,5", "Row 3 has more cells"),
        ('A,0,0 A,1,"1 A,2,2', "Row 3 is not valid CSV"),
        ("A,0,0 A,1,worn", "Row 3, column 'usé': 'worn' is not a number"),
        ("A,0,0 A,1,inf", "not a number"),
        ("A,0,0mm A,1,5um", "not a number"),
        ('A,0,0.5 A,1,"1,5"', "--decimal"),
        ("A,0,0 A,1,9 A,2,-999", "Row 4, column 'usé': -999 is well below zero"),
        ("A,0,0 A,1,9 A,1,9.1", "Rows 3 and 4 have the same unit and time"),
        ("A,0,0 A,1,9 A,2,6", "Row 4, column 'usé': the fall from 9 to 6 may be"),
        ("A,0,9 A,1,8 A,2,7 A,3,6", "mostly falls"),
        ("A,1,2 A,3,4 A,5,6 A,7,8 A,2,1 A,4,3 A,6,5 A,8,7", "Row 6: the unit's time starts again"),
        ("A,0,0 A,1,1 A,2,2 A,3,3 A,4,4", "without scatter"),
        ("A,0,0 B,0,1", "too few"),
        ("", "no row"),
    ],
)
def test_bad_logs_are_refused(tmp_path, rows, message):
    path = saved(tmp_path, "unit,time,usé\n" + rows.replace(" ", "\n"))
    assert message in refusal_of(f"fit {path} --unit unit --time time --wear usé")


def test_a_misspelt_column_gets_a_suggestion(tmp_path):
    with pytest.raises(InputError, match="Did you mean 'times'"):
        read(saved(tmp_path, "A title\n" + CLEAN.replace("time", "times")))
