"""Every line of a file ends as a sample, a gap, a heading, a comment or a title."""

import calendar
import csv
import io
import re
import zipfile
from unittest.mock import Mock

import numpy as np
import openpyxl
import pandas as pd
import pytest
from openpyxl.utils.datetime import MAC_EPOCH, WINDOWS_EPOCH

X = np.round(np.random.default_rng(0).standard_normal(600), 3)
ROWS = [f"{k},{x}" for k, x in enumerate(X)]


@pytest.fixture(autouse=True, params=["whole", "ends"])
def seen_for_the_layout(request, monkeypatch):
    if request.param == "ends":
        monkeypatch.setattr("noisy_langevin.inputs.files.delimited._HEAD_BYTES", 1500)
        monkeypatch.setattr("noisy_langevin.inputs.files.delimited._CACHED_BYTES", 700)


def same(found, wanted):
    return np.array_equal(found, wanted, equal_nan=True)


@pytest.mark.parametrize("change", [1, 299, 599])
@pytest.mark.parametrize("states", [("off", 20), (20, "off")])
@pytest.mark.parametrize("header", [[], ["time,x,heater"]])
def test_an_unused_column_may_change_its_kind(read, header, states, change):
    lines = [f"{row},{states[k >= change]}" for k, row in enumerate(ROWS)]
    assert same(read(header + lines, 1, time_column=0).y, X)


def test_many_labels_after_numbers_are_rows(read):
    lines = [f"{k if k < 550 else f'late{k}'},{x}" for k, x in enumerate(X)]
    assert same(read(lines, 1, dt=1).y, X)


@pytest.mark.parametrize(
    "names", [("ctrl", 1, "#2", 3), (1.1, 1.2, "1.10", "01.1"), ("#1", "#2", "%a", "NA")]
)
def test_track_names_are_text(read, names):
    lines = [f"{names[k // 150]},{k % 150},{x}" for k, x in enumerate(X)]
    found = read(["cell,time,x", *lines], "x", time_column="time", track_column="cell").y
    assert sorted(map(list, found)) == sorted(X.reshape(4, -1).tolist())


def test_a_note_counts_what_was_skipped(read):
    lines = [
        "Run,7,bead",
        "t,x",
        *ROWS[:200],
        '# set to "high',
        *ROWS[200:400],
        '# "low',
        *ROWS[400:],
    ]
    recording = read([*lines, "", "mean,0.3"], "x", dt=1)
    assert same(recording.y, X)
    assert "2 titles, 1 heading, 2 comments, 1 blank line" in recording.notes[0]
    assert "line 606: 'mean,0.3'" in recording.notes[0]
    assert read(["t,x", "s,nm", *ROWS], "x", dt=1).notes == []


@pytest.mark.parametrize(
    ("above", "below"),
    [
        ([*(f"key{k},{k}" for k in range(50)), ""], []),
        (["2020-01-01,Run", "t,x"], ["600,rows", "End"]),
        (["# dt = 0.001"], ["# dt = 0.001", "", "n,600", "mean,0.1"]),
    ],
)
def test_titles_with_numbers_are_no_samples(read, above, below):
    recording = read([*above, *ROWS, *below], 1, dt=1)
    assert same(recording.y, X)
    assert recording.warnings == []


def test_a_damaged_first_row_is_no_title(read):
    with pytest.raises(ValueError, match="line 2"):
        read(["t,x", "about -1,0.5", *ROWS], "x", time_column="t")


def test_a_row_cut_short_at_the_end_is_left_out(read):
    recording = read(["t,x", *ROWS, "600,1.5e-"], "x", dt=1)
    assert same(recording.y, X)
    assert "line 602" in recording.notes[0]


def test_quotes_may_span_lines_and_rows_within_them_draw_a_warning(read):
    lines = ["t,x,remark", *(f"{row},fine" for row in ROWS)]
    lines[101] = f'{ROWS[100]},"two\nlines"'
    assert same(read(lines, "x", dt=1).y, X)
    with pytest.raises(ValueError, match="line 303 has 'oops'"):
        read([*lines[:301], "300,oops,fine", *lines[302:]], "x", dt=1)
    lines[101], lines[301] = f'{ROWS[100]},"high', f'{ROWS[300]},"low'
    with pytest.raises(ValueError, match="quotation mark from line 102"):
        read(lines, "x", dt=1)
    lines[301] = f'{ROWS[300]},"'  # a ditto mark, which closes the cell
    recording = read(lines, "x", dt=1)
    assert same(recording.y, np.r_[X[:101], X[301:]])
    assert "quoted cell from line 102" in recording.warnings[0]


def test_a_remark_of_two_lines_before_the_values_draws_no_warning(read):
    lines = ["remark,t,x", *(f"fine,{row}" for row in ROWS)]
    lines[101] = f'"wet, cold\nand windy",{ROWS[100]}'
    recording = read(lines, "x", dt=1)
    assert (same(recording.y, X), recording.warnings) == (True, [])


@pytest.mark.parametrize("delimiter", ", ")
@pytest.mark.parametrize("order", [1, -1])
def test_ditto_marks_draw_a_warning_in_any_column(read, delimiter, order):
    rows = [["x", "remark"], *([str(x), "fine"] for x in X)]
    rows[101][1] = rows[102][1] = '"'
    recording = read([delimiter.join(row[::order]) for row in rows], "x", dt=1)
    assert "quoted cell from line 102" in recording.warnings[0]


@pytest.mark.parametrize(("sign", "delimiter"), [("#! FIELDS ", " "), ("# ", "\t"), ("", ",")])
def test_a_repeated_heading_may_reorder_the_columns(read, sign, delimiter):
    table = pd.DataFrame({"time": range(600), "x1": X, "x2": 5 - X})
    parts = table[:200], table[200:400][["x2", "time", "x1"]], table[400:]
    text = "".join(sign + part.to_csv(sep=delimiter, index=False) for part in parts)
    assert same(read(text, "x1", time_column="time").y, X)


@pytest.mark.parametrize("change", [10, 300, 590])
def test_columns_that_change_are_read_or_refused(read, change):
    dated = pd.DataFrame({"day": pd.date_range("2020", periods=600), "x": X})
    swapped = dated[:change].to_csv(index=False) + dated[change:][["x", "day"]].to_csv(index=False)
    renamed = ["t,x1", *ROWS[:change], "t,x2", *ROWS[change:]]
    wider = [f"{k} {x}" if k < change else f"{k} 7 {x}" for k, x in enumerate(X)]
    wider = ["#! FIELDS t x", *wider[:change], "#! FIELDS t bias x", *wider[change:]]
    with pytest.raises(ValueError, match=f"line {change + 2} has 'x2'"):
        read(renamed, "x1", dt=1)
    for content in (swapped, wider):
        try:
            found = read(content, "x", dt=1).y
        except ValueError as error:
            found = X if "Split the file" in str(error) else error
        assert same(found, X)


LABELS = ["ctrl", "1", "2", "1.10", "1.1", "#2", "NA", "a b", 'say "x"', "a,b", "é", "!x", "1e3"]
COMMENTS = ['# "open', "% it's 5,3", "// 1 2 3", "# a;b\tc", '#"', "! stop", "", '# x,"y']
PIECES = [*'\n\n"",;\t|#% ', "\r\n", "//", "1", "0.5", "2,3", "word", "time", "x", "NA"]


def remark(rng):
    return "".join(rng.choice(PIECES, rng.integers(1, 9)))


@pytest.mark.parametrize("seed", range(60))
def test_any_valid_csv_file_is_read_as_a_parser_reads_it(read, seed):
    rng = np.random.default_rng(seed)
    columns = {"x": X[:120], "time": np.arange(120)}
    for k in range(rng.integers(1, 3)):
        share, pool = rng.choice([0.02, 0.3, 1]), [remark(rng) for _ in range(rng.choice([2, 120]))]
        columns[f"note {k}{remark(rng)}"] = [
            rng.choice(pool) if rng.random() < share else "ok" for _ in range(120)
        ]
    names, out = rng.permutation(list(columns)).tolist(), io.StringIO()
    # Outside quotes, a comment sign at the start of a line does begin a comment.
    styles = [csv.QUOTE_ALL, csv.QUOTE_NONNUMERIC] + [csv.QUOTE_MINIMAL] * (names[0] in "x time")
    form = {"delimiter": rng.choice(list(",;\t|")), "quoting": int(rng.choice(styles))}
    rows = [names, *zip(*(np.array(columns[name]).tolist() for name in names), strict=True)]
    csv.writer(out, lineterminator=rng.choice(["\n", "\r\n"]), **form).writerows(rows)
    text = out.getvalue()
    parsed = csv.DictReader(io.StringIO(text, newline=""), delimiter=form["delimiter"])
    assert same(read(text, "x", time_column="time").y, [float(row["x"]) for row in parsed])


@pytest.mark.parametrize(
    "marks", [('pipe 5 "', 'pipe 6"'), ('he said "stop', 'go on" ok'), ('a;"b', 'c";d')]
)
@pytest.mark.parametrize("every", [2, 500])
def test_a_quotation_mark_within_a_cell_opens_nothing(read, marks, every):
    notes = [marks[k // every % 2] if k % every == 0 else "ok" for k in range(600)]
    lines = ["t,x,note", *(f"{row},{note}" for row, note in zip(ROWS, notes, strict=True))]
    assert same(read(lines, "x", time_column="t").y, X)


@pytest.mark.parametrize("title", ['Pipe 5 " long', '"Run 7'])
@pytest.mark.parametrize("place", [300, 600])
@pytest.mark.parametrize("delimiter", ", ")
def test_a_stray_mark_in_a_title_swallows_no_row(read, title, place, delimiter):
    rows = [row.replace(",", delimiter) for row in ["t,x", *ROWS]]
    lines = [title, *rows[: place + 1], '# pipe 6"', *rows[place + 1 :]]
    assert same(read(lines, "x", time_column="t").y, X)


def test_a_line_break_in_a_name_is_kept_and_lines_keep_their_numbers(read):
    names = ['"a\nb"'] * 300 + ["a b"] * 300
    lines = ['cell,t,"x\n(nm)"', *(f"{name},{row}" for name, row in zip(names, ROWS, strict=True))]
    recording = read(lines, "x", time_column="t", track_column="cell")
    assert (recording.track_names(), recording.unit) == (["a\nb", "a b"], "nm")
    assert recording.sample_name(300) == "line 603 (300)"


@pytest.mark.parametrize("seed", range(40))
def test_any_table_gives_every_row_back(read, seed):
    rng = np.random.default_rng(seed)

    def blocks(choices, count):
        cuts = np.sort(rng.choice(np.arange(1, 200), count - 1, replace=False))
        return rng.permutation(choices)[np.searchsorted(cuts, np.arange(200), side="right")]

    columns = {"x": X[:200], "who": blocks(LABELS, 3), "time": np.arange(200)}
    columns |= {f"other{k}": blocks([*LABELS, "", "2020-01-02"], 3) for k in range(rng.integers(3))}
    names = rng.permutation(list(columns)).tolist()
    out = io.StringIO()
    writer = csv.writer(out, delimiter=rng.choice(list(",;\t|")), lineterminator="\n")
    if names[0].startswith("other"):  # there a comment sign does begin a comment
        columns[names[0]] = [cell.lstrip("#!") for cell in columns[names[0]]]
    writer.writerows([names, *zip(*(columns[name] for name in names), strict=True)])
    lines = out.getvalue().splitlines()
    for comment in rng.choice(COMMENTS, rng.integers(5)):
        lines.insert(rng.integers(len(lines) + 1), comment)
    text = rng.choice(["\n", "\r\n"]).join(lines) + "\n" * rng.integers(2)
    recording = read(text, "x", time_column="time", track_column="who")
    wanted = [X[:200][columns["who"] == name].tolist() for name in set(columns["who"])]
    assert sorted(map(list, recording.y)) == sorted(wanted)


def labview(segments, delimiter="\t", end="\n"):
    lines = ["LabVIEW Measurement\t", "Date\t2019/01/01", "Time\t09:00:00", "***End_of_Header***\t"]
    for time, x0, step, values in segments:
        lines += ["\t", "Channels\t2\t\t", "Date\t2020/01/02\t2020/01/02\t"]
        lines += [f"Time\t{time}\t{time}\t", f"X0\t{x0}\t{x0}\t", f"Delta_X\t{step}\t{step}\t"]
        lines += ["***End_of_Header***\t\t\t", "X_Value\tleft\tright\tComment"]
        lines += ["\t\t" if np.isnan(x) else f"\t{-x}\t{x}" for x in values]
    return (end.join(lines) + end).replace("\t", delimiter)


@pytest.mark.parametrize(("delimiter", "end"), [("\t", "\n"), ("\t", "\r\n"), (",", "\r\n")])
@pytest.mark.parametrize(
    ("time", "x0", "pause"),
    [
        ("10:03:20.5", 200.5, 101),
        ("10:03:20.5", 0, 101),
        ("10:00:00", 200.5, 101),
        ("10:00:00", 0, 0),
    ],
)
def test_labview_states_its_times_and_keeps_its_empty_rows(read, delimiter, end, time, x0, pause):
    x = np.where(np.isin(range(600), [50, 299, 300]), np.nan, X)
    text = labview([("10:00:00", 0, 0.5, x[:300]), (time, x0, 0.5, x[300:])], delimiter, end)
    recording = read(text, "right")
    assert recording.dt == 0.5
    assert same(recording.y, np.r_[x[:300], np.full(pause, np.nan), x[300:]])


def test_a_repeated_title_gives_a_new_start_and_step(read):
    lines = ["t0,0", "dt,0.5", "n,x", *ROWS[:300], "t0,200", "dt,1", "n,x", *ROWS[300:]]
    recording = read(lines, "x")
    slots = np.r_[0:300, 400:1000:2]
    assert recording.dt == 0.5
    assert same(recording.y[slots], X)
    assert read(["# dt = 0.001", *X], dt=1).warnings == []


def test_small_numbers_keep_their_digits(read):
    for minus in "-−":  # pandas leaves the second to us
        lines = [f"{x * 1e-19:.24f}".replace("-", minus) for x in X]
        assert read(lines, dt=1).y == pytest.approx(X * 1e-19, abs=1e-30)


@pytest.mark.parametrize("end", ["\n", "\r\n"])
def test_a_plain_file_is_not_copied(read, monkeypatch, end):
    monkeypatch.setattr(pd, "read_csv", spy := Mock(wraps=pd.read_csv))
    assert same(read(end.join(["t,x", *ROWS, ""]), "x", dt=1).y, X)
    assert spy.call_args.args[0].name == "series.dat"


def saved(*arrays):
    file = io.BytesIO()
    for array in arrays:
        np.save(file, array)
    return file.getvalue()


def test_a_code_in_single_precision(read):
    recording = read(saved(np.r_[X, -999.9, X].astype("f4")), dt=1, missing=-999.9)
    assert np.flatnonzero(np.isnan(recording.y)).tolist() == [600]


def workbook(rows):
    book, file = openpyxl.Workbook(), io.BytesIO()
    for row in rows:
        book.active.append(row)
    book.save(file)
    return file.getvalue()


def test_a_formula_without_a_value_is_no_gap(read):
    book = workbook([[k, "=A1*2" if k == 70 else x, x] for k, x in enumerate(X[:120])])
    with pytest.raises(ValueError, match="line 71 has 'a formula with no stored value'"):
        read(book, 1, dt=1)
    assert same(read(book, 2, dt=1).y, X[:120])


@pytest.mark.parametrize("epoch", [WINDOWS_EPOCH, MAC_EPOCH])
def test_times_of_day_in_a_workbook_run_on_past_midnight(read, epoch):
    def timed_book(step):
        book, file = openpyxl.Workbook(), io.BytesIO()
        book.epoch = epoch
        for k, x in enumerate(X[:400]):
            book.active.append([k * step / 86400, x])
            book.active.cell(k + 1, 1).number_format = "h:mm:ss"
        book.save(file)
        return file.getvalue()

    recording = read(timed_book(600), time_column=0)
    assert (recording.dt, recording.dated) == (600, False)
    assert same(recording.y, X[:400])
    if epoch == WINDOWS_EPOCH:  # whose 59th and 60th day read alike
        with pytest.raises(ValueError, match=r"\[h\]:mm:ss"):
            read(timed_book(21_600), time_column=0)


@pytest.mark.parametrize("order", [1, -1])
def test_a_row_for_each_year_and_a_column_for_each_month(read, order):
    x = np.r_[X[:-2], np.nan, np.nan]
    table = pd.DataFrame(x.reshape(50, 12), columns=calendar.month_abbr[1:]).assign(Annual=0.5)
    text = table.set_axis(range(1950, 2000))[::order].to_csv(index_label="Year", na_rep="***")
    recording = read(text, time_column="Year")
    assert same(recording.y, x)
    assert recording.dt == pytest.approx(86400 * 365.25 / 12, rel=1e-3)
    assert recording.labels().stamp[13] == "1951-02"
    assert same(read(text, "Feb", time_column="Year").y, x[1::12])
    counted = read(text, dt=1)
    assert (same(counted.y, x), counted.warnings) == (True, [])
    assert same(read(re.sub("(1960,.*\n)", r"\1\1", text), dt=1).y, x)
    x[120:132] = np.nan
    assert same(read(re.sub("1960,.*\n", "", text), dt=1).y, x)
    assert same(read(re.sub("Year|1960,.*\n", "", text), dt=1).y, x)


@pytest.mark.parametrize("clock", [{"dt": 1}, {"time_column": "Year"}])
def test_the_months_of_several_stations_are_tracks(read, clock):
    table = pd.DataFrame(X.reshape(50, 12), np.tile(range(1950, 1975), 2), calendar.month_abbr[1:])
    text = table.assign(site=np.repeat(["A", "B"], 25)).to_csv(index_label="Year")
    assert same(read(text, track_column="site", **clock).y, X.reshape(2, -1))
    with pytest.raises(ValueError, match=r"line 27 .* --track-column"):
        read(text, **clock)
    with pytest.raises(ValueError, match="another --track-column"):
        read(text, track_column="Year", **clock)


def test_a_year_after_the_months_is_their_clock_unless_it_is_their_sum(read):
    table = pd.DataFrame(X.reshape(50, 12), columns=calendar.month_abbr[1:])
    newest_first = table.assign(Year=range(1950, 2000))[::-1]
    with_sums = table.assign(Year=(1500 + 50 * table.sum(axis=1)).round())
    for form in (newest_first, with_sums):
        assert same(read(form.to_csv(index=False), dt=1).y, X)


def test_a_year_may_begin_in_october_but_days_are_no_years(read):
    names = np.roll(calendar.month_name[1:], 3)
    table = pd.DataFrame(X.reshape(50, 12), range(1950, 2000), names).assign(market=100)
    table.insert(0, "station", "A")
    recording = read(table.to_csv(index_label="Year"), time_column="Year")
    assert same(recording.y, X)
    assert recording.labels().stamp[0] == "1949-10"
    with pytest.raises(ValueError, match="several columns"):
        read(table.to_csv(index_label="Day"), time_column="Day")


def with_broken_stream(book):
    entry = zipfile.ZipFile(io.BytesIO(book)).getinfo("xl/worksheets/sheet1.xml")
    start = entry.header_offset + 30 + len(entry.filename)
    return book[:start] + b"\xff" * 20 + book[start + 20 :]


DAMAGED = {
    "appended arrays": (saved(X, X), "follow its first array"),
    "an open header": (saved(X).replace(b"}", b"("), "not a complete"),
    "a header that is no dictionary": (saved(X).replace(b"'descr'", b"['des']"), "not a complete"),
    "raw bytes": (saved(X).replace(b"<f8", b"|V8"), "real numbers"),
    "a character that does not exist": (
        saved(np.array([(1.5, "a")], "f8,U1"))[:-1] + b"\xff",
        "not a complete",
    ),
    "no values": (saved(np.empty((5, 0))), "real numbers"),
    "a workbook": (with_broken_stream(workbook([[1]])), "damaged workbook"),
}


@pytest.mark.parametrize("name", DAMAGED)
def test_damaged_files_are_refused(read, name):
    content, message = DAMAGED[name]
    with pytest.raises(ValueError, match=message):
        read(content, dt=1)
