"""Files as people save them give the same series as a clean one, or say what is ambiguous."""

from unittest.mock import Mock

import noisy_langevin as nl
import numpy as np
import pandas as pd
import pytest

X = np.round(np.random.default_rng(0).standard_normal(400) * 700, 4)
T = np.arange(400) * 0.25
ROWS = [f"{t},{x}" for t, x in zip(T, X, strict=True)]
CLEAN = "\n".join(["time,Größe", *ROWS, ""])


def with_lines(at, *lines):
    return ["time,Größe", *ROWS[:at], *lines, *ROWS[at:]]


@pytest.fixture(autouse=True, params=["whole", "head"])
def seen_for_the_layout(request, monkeypatch):
    """Only its head decides the layout of a large file, which must not change what is read."""
    if request.param == "head":
        monkeypatch.setattr("noisy_langevin.inputs.files.delimited._HEAD_BYTES", 1500)


VARIANTS = {
    "clean": CLEAN,
    "tabs": CLEAN.replace(",", "\t"),
    "pipes": CLEAN.replace(",", " | "),
    "padded": ["time (s)  Größe (nm)"] + [f"{t:8}{x:12}" for t, x in zip(T, X, strict=True)],
    "decimal commas": CLEAN.replace(",", ";").replace(".", ","),
    "decimal commas and blanks": CLEAN.replace(",", " ").replace(".", ","),
    "quoted decimal commas": ["time,Größe"]
    + ['"' + r.replace(",", '";"').replace(".", ",").replace(";", ",") + '"' for r in ROWS],
    "thousands": ["time;Größe"]
    + [f"{t};{x:_}".replace(".", ",").replace("_", ".") for t, x in zip(T, X, strict=True)],
    "true minus": CLEAN.replace("-", "−"),
    "fortran": ["time Größe"]
    + [f"{t} {x:.9E}".replace("E", "D") for t, x in zip(T, X, strict=True)],
    "byte-order mark": CLEAN.encode("utf-8-sig"),
    "utf-16": CLEAN.encode("utf-16"),
    "utf-16 unmarked": CLEAN.encode("utf-16-be"),
    "code page": CLEAN.encode("cp1252"),
    "crlf": CLEAN.replace("\n", "\r\n"),
    "cr": CLEAN.replace("\n", "\r"),
    "double-spaced": CLEAN.replace("\n", "\n\n"),
    "trailing delimiter": CLEAN.replace("\n", ",\n"),
    "title": 'Run 7, "bead\nrate,4\n\n' + CLEAN,
    "commented header": "# made by hand, twice\n# " + CLEAN,
    "units": with_lines(0, "s,nm"),
    "comment": with_lines(200, "# paused, then went on"),
    "blank lines": with_lines(200, "", "  ", ","),
    "repeated header": with_lines(200, "time,Größe"),
    "footer": CLEAN + "\nmean,0.3\nEnd of data\n",
    "labels first": ["site,time,Größe"] + [f"site a,{row}" for row in ROWS],
    "all quoted": ['"' + line.replace(",", '","') + '"' for line in CLEAN.splitlines()],
    "row names": ["time Größe"] + [f'"{k}" {row.replace(",", " ")}' for k, row in enumerate(ROWS)],
}


@pytest.mark.parametrize("name", VARIANTS)
def test_variants(read, name):
    timed = read(VARIANTS[name], "GRÖSSE", time_column="Time")
    assert timed.dt == 0.25
    assert np.allclose(timed.y, X, rtol=1e-14)
    assert np.array_equal(read(VARIANTS[name], "größe", dt=1).y, timed.y)


def test_workbooks_and_arrays(tmp_path):
    frame = pd.DataFrame({"time": pd.date_range("2020", periods=400, freq="250ms"), "x": X})
    with pd.ExcelWriter(tmp_path / "a.xlsx") as book:
        pd.DataFrame(["Notes"]).to_excel(book, sheet_name="about")
        frame.to_excel(book, sheet_name="run", startrow=2, index=False)
    np.save(tmp_path / "a.npy", np.c_[T, X].astype(">f8"))
    for name in ("a.xlsx", "a.npy"):
        recording = nl.read_series(tmp_path / name, time_column=0)
        assert recording.dt == 0.25
        assert np.allclose(recording.y, X)
    with pytest.raises(ValueError, match=r"'about', 'run'.*--sheet"):
        nl.read_series(tmp_path / "a.xlsx", dt=1, sheet="other")
    np.save(tmp_path / "b.npy", np.array([{}], dtype=object))
    with pytest.raises(ValueError, match="array of numbers"):
        nl.read_series(tmp_path / "b.npy", dt=1)


@pytest.mark.parametrize("at", [0, 29_999])
@pytest.mark.parametrize("gap", ["", "NA", "nan", "#N/A", "null", "-", "n/a", " NaN "])
@pytest.mark.parametrize("form", ["{1}", "{0},{1}", "{1:>12} {0:6}"])
def test_missing_values(read, form, gap, at):
    values = [*np.tile(X, 76)]
    values[at] = gap
    y = read(
        [form.format("t", "x")] + [form.format(*row) for row in enumerate(values)], "x", dt=1
    ).y
    y = y if len(y) == len(values) else np.r_[np.nan, y]  # a blank line may precede the data
    assert np.flatnonzero(np.isnan(y)).tolist() == [at]
    assert np.array_equal(y[-400:], X)


@pytest.mark.parametrize("code", [-999, 1e30, 0])
def test_fill_codes_become_gaps_with_a_warning(read, code):
    values = 60 + X / 700
    values[[5, 6, 200]] = code
    recording = read(list(values), dt=1)
    assert np.isnan(recording.y).sum() == 3
    assert "missing-value code" in recording.fit().warnings[0]
    declared = read(list(values), dt=1, missing=code)
    assert np.isnan(declared.y).sum() == 3
    assert not declared.warnings


def test_a_single_column_with_decimal_commas(read):
    assert np.allclose(read([str(x).replace(".", ",") for x in X], dt=1).y, X)
    lines = [f"{k % 7 + 1},{k % 9 + 1}" for k in range(400)]
    with pytest.raises(ValueError, match="--decimal"):
        read(lines, 0, dt=1)
    assert read(lines, 0, dt=1, decimal=",").y[1] == 2.2
    assert read(lines, 0, dt=1, decimal=".").y[1] == 2


@pytest.mark.parametrize(
    ("content", "options", "message"),
    [
        (["a,b"] + [f"{x},{-x}" for x in X], {"dt": 1}, r"0 \('a'\), 1 \('b'\).*--column"),
        (CLEAN, {}, "--dt or --time-column"),
        (CLEAN, {"dt": 1, "column": "z"}, "no column 'z'.*'Größe'"),
        (CLEAN, {"dt": 1, "every": 0}, "every"),
        (with_lines(99, "24.6,oops"), {"dt": 1}, "line 101 has 'oops'.*--missing"),
        (with_lines(99, "24,6,1.5"), {"dt": 1}, "2 fields in line 101"),
        (with_lines(0, "-0.25,1.5 nm"), {"dt": 1}, "line 2 has '1.5 nm'"),
        (["time,x"] + [f"{row},7.5" for row in ROWS], {"dt": 1, "column": "x"}, "no column 'x'"),
        (with_lines(99, f"{T[98]},7.5"), {"time_column": 0}, "repeats at line 101"),
        (with_lines(400, *(f"{t},7.5" for t in T)), {"time_column": 0}, "backwards at line 402"),
        (with_lines(99, ",3.5"), {"time_column": 0}, "line 101 has no time"),
        ([f"a\t{k % 9 + 1},{k + 100}" for k in range(400)], {"dt": 1}, "--decimal"),
        (["t,x"] + [f"{t}," for t in T], {"time_column": 0}, "no column holds any numbers"),
        (b"", {"dt": 1}, "no rows of numbers"),
        (bytes(range(256)) * 40, {"dt": 1}, "binary"),
        (b"PK\x03\x04 broken", {"dt": 1}, "archive"),
    ],
)
def test_what_cannot_be_read_is_explained(read, content, options, message):
    with pytest.raises(ValueError, match=message):
        read(content, **options)


def stamped(times, values):
    return [f"{t};{x}" for t, x in zip(times, values, strict=True)]


@pytest.mark.parametrize(
    ("stamp", "dt"),
    [
        (lambda k: 1.7e9 + k / 100, 0.01),
        (lambda k: f"{k / 150:.2f}", 1 / 150),
        (lambda k: f"{k / 30:.2f}", 1 / 30),
        (lambda k: k + 0.1 * np.sin(k * k), 1),
        (lambda k: pd.Timestamp("2021-03-27", tz="Europe/Lisbon") + pd.Timedelta(hours=k), 3600),
        (lambda k: f"{pd.Timestamp('2021-02-01') + pd.Timedelta(days=k):%d/%m/%Y}", 86400),
        (
            lambda k: f"{pd.Timestamp('2021-02-01') + pd.Timedelta(minutes=5 * k):%d.%m.%Y %H:%M}",
            300,
        ),
        (lambda k: f"{pd.Timestamp('2021-02-01 23:58') + pd.Timedelta(seconds=k):%H:%M:%S}", 1),
    ],
)
@pytest.mark.parametrize("order", [1, -1])
def test_time_stamps_with_absent_rows(read, stamp, dt, order):
    kept = np.delete(np.arange(400), range(100, 130))[::order]
    recording = read(stamped(map(stamp, kept.tolist()), X[kept]), 1, time_column=0)
    assert recording.dt == pytest.approx(dt, rel=0.005)
    assert np.array_equal(recording.y[:100], X[:100])
    assert np.flatnonzero(np.isnan(recording.y)).tolist() == list(range(100, 130))


def test_midnight_without_a_time(read):
    stamps = pd.date_range("2021-01-05", periods=400, freq="6h").strftime("%d/%m/%Y %H:%M")
    assert read(stamped(stamps.str.replace(" 00:00", ""), X), time_column=0).dt == 21600


def test_many_absent_rows_and_thinning(read):
    kept = np.flatnonzero(np.r_[True, np.random.default_rng(0).random(398) > 0.4, True])
    recording = read(stamped(T[kept], X[kept]), time_column=0, every=3)
    assert recording.dt == 0.75
    assert np.array_equal(
        recording.y, np.where(np.isin(range(400), kept), X, np.nan)[::3], equal_nan=True
    )


UNEVEN = {
    "random": 0.001 + np.random.default_rng(0).exponential(1, 400),
    "scattered": np.random.default_rng(0).uniform(0.5, 1.5, 400),
    "two rates": np.repeat([1, 1.3], 200),
    "four decades": 10 ** np.random.default_rng(0).uniform(-2, 2, 400),
    "pairs on a fine lattice": np.where(np.arange(400) % 2, 0.001, 0.3 + abs(X) / 5000),
    "distant bursts": np.where(np.arange(400) % 20, 0.001, 90),
}


@pytest.mark.parametrize("name", UNEVEN)
@pytest.mark.parametrize("order", [1, -1])
def test_uneven_stamps_are_kept(read, name, order):
    times = np.cumsum(UNEVEN[name]).round(3)
    recording = read(stamped(times[::order], X[::order]), time_column=0)
    assert np.allclose(recording.times, times, rtol=1e-14)
    assert np.allclose(recording.y, X, rtol=1e-14)
    assert "uneven" in recording.notes[-1]


def test_a_regular_record_with_long_pauses_stays_even(read):
    rows = np.arange(400)
    slots = rows + rows // 3 + 10_000 * (rows // 100)
    recording = read(stamped(slots / 4, X), time_column=0)
    assert (recording.dt, recording.times) == (0.25, None)
    assert np.array_equal(np.flatnonzero(~np.isnan(recording.y)), slots)


def test_uneven_dates_are_seconds_and_must_not_be_ambiguous(read):
    minutes = np.cumsum(np.random.default_rng(0).integers(5, 50, 400))
    dates = pd.Timestamp("2021-03-01") + pd.to_timedelta(minutes, "min")
    recording = read(stamped(dates, X), time_column=0, every=2)
    assert np.array_equal(recording.times, 60 * (minutes - minutes[0])[::2])
    assert np.array_equal(recording.y, X[::2])
    with pytest.raises(ValueError, match="--date-format"):
        read(stamped(dates.strftime("%d/%m/%Y %H:%M"), X), time_column=0)


def test_even_and_uneven_files_go_together(tmp_path):
    times = [T, np.cumsum(UNEVEN["scattered"])]
    paths = [tmp_path / "even.txt", tmp_path / "uneven.txt"]
    for path, stamps in zip(paths, times, strict=True):
        np.savetxt(path, np.c_[stamps, X, abs(X)])
    recording = nl.read_series(paths, time_column=0, error_column=2)
    assert np.allclose(recording.times, times)
    assert np.allclose(recording.errors, np.abs(recording.y))


def with_bars(times=T, **changed):
    rows = {
        f"line{k}": f"{t},{x},{abs(x)}" for k, (t, x) in enumerate(zip(times, X, strict=True), 2)
    }
    return ["t,x,bar", *(rows | changed).values()]


def test_error_bars_stay_with_their_samples(read):
    header, *rows = with_bars(line12="2.5,,-1", line13="2.75,-99999,-9", line14="3,-99999,")
    del rows[100:130]
    recording = read([header, *rows[::-1]], time_column="t", error_column="bar", every=2)
    present = ~np.isnan(recording.y)
    assert (len(present), present.sum(), recording.times) == (200, 183, None)
    assert np.array_equal(recording.errors[present], abs(recording.y[present]))


@pytest.mark.parametrize(
    ("content", "options", "message"),
    [
        (with_bars(line12="2.5,1,-0.3"), {}, r"line 12 has the error bar -0\.3 in column 2"),
        (with_bars(T[::-1], line12="97.25,1,inf"), {}, "line 12 has the error bar inf"),
        (with_bars(line12="2.5,1,"), {}, "line 12 has no error bar"),
        (with_bars(line12="2.5,1,big"), {}, "line 12 has 'big'"),
        (with_bars(), {"column": "bar"}, "--covariate names the series"),
        (with_bars(), {"trajectories": "columns"}, "cannot go with --trajectories"),
        (with_bars(line401="1e9,1,1"), {}, "leaps by 1e.09 at line 401"),
        (with_bars(np.cumsum(UNEVEN["random"]).round()), {}, "repeats at line"),
    ],
)
def test_bad_error_bars_and_times_are_explained(read, content, options, message):
    with pytest.raises(ValueError, match=message):
        read(content, time_column="t", error_column="bar", **options)


def test_several_trajectories(read, tmp_path):
    parts = [X[:150], X[150:]]
    by_rows = read([",".join(map(str, part)) for part in parts], dt=1, trajectories="rows")
    by_columns = read(
        pd.concat(map(pd.Series, parts), axis=1).to_csv(), dt=1, trajectories="columns"
    )
    for k, part in enumerate(parts):
        np.savetxt(tmp_path / f"{k}.txt", part)
    by_files = nl.read_series([tmp_path / "0.txt", tmp_path / "1.txt"], dt=1)
    for recording in (by_rows, by_columns, by_files):
        for found, part in zip(recording.y, parts, strict=True):
            assert np.allclose(found[~np.isnan(found)], part)


@pytest.mark.parametrize("line_end", ["\n", "\r\n"])
def test_a_long_file(tmp_path, line_end):
    path, x = tmp_path / "long.csv", np.random.default_rng(0).standard_normal(400_000).round(4)
    x[-5] = np.nan
    pd.DataFrame({"time": np.arange(len(x)), "x": x}).to_csv(
        path, index=False, lineterminator=line_end
    )
    assert np.array_equal(nl.read_series(path, time_column="time").y, x, equal_nan=True)
    with path.open("a") as file:
        file.write("# stopped\n")
    assert np.array_equal(nl.read_series(path, time_column="time").y, x, equal_nan=True)
    with path.open("a") as file:
        file.write("400000,oops\n400001,1.5\n")
    with pytest.raises(ValueError, match="line 400003 has 'oops'"):
        nl.read_series(path, time_column="time")


def test_pandas_opens_a_plain_file_itself(read, monkeypatch):
    """Only then does it read in parallel."""
    spy = Mock(wraps=pd.read_csv)
    monkeypatch.setattr(pd, "read_csv", spy)
    read(CLEAN, time_column="time")
    spy.assert_called_once()
    assert spy.call_args.args[0].name == "series.dat"
    assert spy.call_args.kwargs["skiprows"] == 1


def test_names_units_and_stamps_are_kept(read):
    recording = read(["time,x", "s,nm", *ROWS[:2], *ROWS[3:]], time_column="time")
    assert recording.labels().stamp[:4].tolist() == [0, 0.25, "", 0.75]
    assert (recording.name, recording.unit) == ("x", "nm")
    assert read(["x [µm]", *X], dt=1).unit == "µm"
    assert read(list(X), dt=1).labels().shape == (400, 0)
