"""Tracks, dates, slow channels and instruments' files keep their time axis."""

import gzip
import io
import zipfile

import noisy_langevin as nl
import numpy as np
import pandas as pd
import pytest
from noisy_langevin.inputs.files import formats

X = np.round(np.random.default_rng(0).standard_normal(600), 4)
KEPT = np.r_[True, np.random.default_rng(1).random(598) > 0.3, True]
GAPPED = np.where(KEPT, X, np.nan)
DATES = pd.date_range("2003-12-30", periods=600, freq="10min")
MONTHS = pd.date_range("1890", periods=600, freq="MS")


def same(found, wanted):
    return np.array_equal(found, wanted, equal_nan=True)


def stamped(stamps, rows=KEPT):
    return pd.DataFrame({"when": stamps, "x": X})[rows].to_csv(index=False)


@pytest.fixture
def particles():
    """30 tracks of 20 frames that start at different times and skip frames 3 and 4."""
    steps = np.random.default_rng(2).standard_normal((30, 20)) / 9
    paths = (X[:30, None] + steps.cumsum(axis=1)).round(4)
    paths[:, 3:5] = np.nan
    particle, age = np.indices(paths.shape).reshape(2, -1)
    table = pd.DataFrame({"particle": 90 + particle, "frame": age + 3 * particle, "x": paths.flat})
    return table.dropna(), paths


@pytest.mark.parametrize("order", ["particle", "frame", "x"])
@pytest.mark.parametrize(
    ("options", "dt"),
    [({"time_column": "frame"}, 1), ({"dt": 0.1}, 0.1), ({"dt": 0.1, "time_column": 1}, 0.1)],
)
def test_tracks_in_any_order(read, particles, order, options, dt):
    table, paths = particles
    text = table.sort_values(order).to_csv(index=False)
    recording = read(text, track_column="particle", missing=99, **options)  # 99 is a track too
    assert same(recording.y, paths)
    assert (recording.dt, recording.warnings) == (dt, [])
    labels = recording.labels()
    assert labels.track.tolist() == np.repeat(range(90, 120), 20).tolist()
    assert labels.stamp[20:26].tolist() == [3, 4, 5, "", "", 8]


def test_trackmate(read, particles):
    table, paths = particles
    header = [
        "LABEL,TRACK_ID,POSITION_X,POSITION_Y,POSITION_T,FRAME",
        "Label,Track ID,X,Y,T,Frame",
        ",,(micron),(micron),(sec),",
    ]
    rows = [f"ID{k},{p},{x},{-x},{f / 30},{f}" for k, p, f, x in table[::-1].itertuples()]
    lines, options = [*header, *rows, "ID9999,,1.5,1.5,0.0,0"], {"track_column": "TRACK_ID"}
    recording = read(lines, "position_x", time_column="position_t", every=2, **options)
    assert same(recording.y, paths[:, ::2])
    assert recording.dt == pytest.approx(2 / 30)
    assert (recording.name, recording.unit, recording.time_unit) == ("POSITION_X", "micron", "sec")
    assert "no track" in recording.notes[0]
    assert len(recording.labels()) == 300
    both = read(lines, ["position_x", "position_y"], dt=1, **options)
    assert same(both.y, np.stack([paths, -paths], axis=2))
    with pytest.raises(ValueError, match="leave out --dt"):
        read(lines, 2, dt=1, time_column="position_t", **options)
    assert same(
        read([*lines, rows[0]], 2, dt=1, **options).y[0], read(lines, 2, dt=1, **options).y[0]
    )
    cells = rows[0].split(",")
    with pytest.raises(ValueError, match=r"repeats at line (4|545)\b"):
        read([*lines, ",".join([*cells[:2], "7.5", *cells[3:]])], 2, dt=1, **options)


def test_tracks_without_frames_or_with_uneven_times(read):
    times = np.cumsum(np.random.default_rng(0).uniform(0.1, 2, 600)).round(3)
    text = pd.DataFrame({"who": ["b", "a"] * 300, "time": times, "x": X}).to_csv(index=False)
    uneven = read(text, "x", time_column="time", track_column="who")
    assert np.allclose(uneven.times, [times[1::2], times[::2]])
    plain = read(text, "x", dt=2, track_column="who")
    assert same(plain.y, [X[1::2], X[::2]])
    assert same(uneven.y, plain.y)
    assert "--time-column 1" in plain.warnings[0]


@pytest.mark.parametrize("header", [True, False])
def test_tracks_are_noticed_without_the_flag(read, particles, header):
    text = particles[0].to_csv(index=False, header=header)
    assert "--track-column 0" in read(text, 2, dt=1).warnings[0]
    with pytest.raises(ValueError, match="--track-column 0"):
        read(text, 2, time_column=1)
    frames = pd.DataFrame({"frame": np.arange(600) // 20, "x": X}).to_csv(
        index=False, header=header
    )
    assert "--track-column" in read(frames, 1, time_column=0).warnings[0]


def test_other_columns_raise_no_doubts(read, ou):
    y = ou[:600]
    columns = {"year": 1900 + np.arange(600) // 12, "month": 1 + np.arange(600) % 12, "x": y}
    columns |= {
        "well": y > 0,
        "counts": (y * 30).round(),
        "T": X,
        "particle": 7,
        "sum": abs(X).cumsum(),
    }
    assert read(pd.DataFrame(columns).to_csv(), "x", dt=1).warnings == []
    assert read(stamped((np.arange(600) / 75).round(2), slice(None)), dt=1 / 75).warnings == []


@pytest.mark.parametrize(
    ("form", "columns"),
    [
        ("%Y,%m,%d,%H,%M", "0,1,2,3,4"),
        ("%Y,%m,%d,%H,%M,%S", range(6)),
        ("%Y-%m-%d,%H:%M", "0,1"),
        ("%m/%d/%Y,%I:%M:%S %p", 0),
        ("%m/%d/%Y,%I:%M,%p", 0),
        ("%Y-%m-%d %I:%M %p", 0),
        ("%b %d %Y %I:%M%p", 0),
        ("%I:%M %p", 0),
        ("%Y%m%d%H%M", 0),
    ],
)
def test_dates_as_people_store_them(read, form, columns):
    lines = [f"{date:{form}},{x}" for date, x in zip(DATES[KEPT], X[KEPT], strict=True)]
    recording = read(lines, time_column=list(columns) if isinstance(columns, range) else columns)
    assert (recording.dt, recording.time_unit, recording.warnings) == (600, "s", [])
    assert same(recording.y, GAPPED)
    assert (recording.labels().stamp != "").tolist() == KEPT.tolist()
    (warning,) = read(lines, form.count(",") + 1, dt=10).warnings
    assert f"{(~KEPT).sum()} absent rows" in warning
    assert same(read(lines, time_column=warning.split()[-4], column=form.count(",") + 1).y, GAPPED)


@pytest.mark.parametrize("form", ["%Y%m", "%Y.%m", "%Y-%m", "%Y,%m", "%b %Y", "%m/%Y", "%d/%m/%Y"])
def test_calendar_months(read, form):
    lines = [f"{month:{form}},{x}" for month, x in zip(MONTHS[KEPT], X[KEPT], strict=True)]
    recording = read(lines, time_column="0,1" if "," in form else 0)
    assert recording.dt == pytest.approx(86400 * 365.25 / 12, rel=1e-3)
    assert same(recording.y, GAPPED)


def test_named_date_columns_in_any_order_and_grouped_digits(read):
    days = pd.date_range("2009", periods=600)
    table = pd.DataFrame({"day": days.day, "month": days.month, "year": days.year, "x": X})[KEPT]
    assert "--time-column 2,1,0" in read(table.to_csv(index=False), "x", dt=1).warnings[0]
    assert same(read(table.to_csv(index=False), time_column="year,month,day").y, GAPPED)
    assert same(
        read(
            stamped(MONTHS.strftime("%Y%m").str.replace("^(...)", r"\1'", regex=True)),
            time_column=0,
        ).y,
        GAPPED,
    )


def test_doubtful_dates_ask_for_their_format(read):
    lines = [f"{date:%Y,%j,%H%M},{x}" for date, x in zip(DATES[KEPT], X[KEPT], strict=True)]
    with pytest.raises(ValueError, match="--date-format"):
        read(lines, time_column="0,1,2")
    assert same(read(lines, time_column="0,1,2", date_format="%Y %j %H%M").y, GAPPED)
    days = stamped(pd.date_range("2009", periods=600).strftime("%y%m%d"))
    assert "--date-format %y%m%d" in read(days, time_column=0).warnings[0]
    assert same(read(days, time_column=0, date_format="%y%m%d").y, GAPPED)
    frames = read(stamped(190_001 + np.arange(600)), time_column=0)
    assert (frames.dt, frames.warnings) == (1, [])


@pytest.mark.parametrize("fill", ["", "99.00", "0"])
@pytest.mark.parametrize("form", ["{0},{1}", "{0:6} {1:>9}", "{1}"])
def test_a_slow_channel_has_its_own_step(read, form, fill):
    cells = np.full(3600, fill, dtype=object)
    cells[1::6] = X
    lines = [form.format("t", "x")] + [form.format(10 * k, x) for k, x in enumerate(cells)]
    timing = [{"dt": 10}, {"dt": 10, "missing": fill}, {"time_column": "t"}]
    for options in timing[: 2 if form == "{1}" else 3]:
        recording = read(lines, "x", **options)
        assert (recording.dt, len(recording.labels())) == (60, 600)
        assert same(recording.y, X)
        assert len(recording.warnings) == bool(fill and "missing" not in options)


@pytest.mark.parametrize("x_column", [True, False])
def test_labview_segments(read, x_column):
    lines = ["LabVIEW Measurement\t", "Writer_Version\t2", "***End_of_Header***\t"]
    for start in (0, 300):
        lines += ["\t", "Channels\t2\t\t", "Samples\t300\t300\t", "Y_Unit_Label\tVolts\tmA\t"]
        lines += [
            "Delta_X\t0,5\t0,5\t",
            "***End_of_Header***\t\t\t",
            "X_Value\tleft\tright\tComment",
        ]
        for k in range(start, start + 300):
            row = f"{k / 2 if x_column else ''}\t{X[k]}\t{-X[k]}".replace(".", ",")
            lines.append(row + "\tfirst run" * (k == 0 and x_column))
    recording = read(lines, "right", **({"time_column": "X_Value"} if x_column else {"dt": 0.5}))
    assert same(recording.y, -X)
    assert (recording.dt, recording.unit, recording.warnings) == (0.5, "mA", [])


def test_a_row_of_titles_is_not_taken_for_the_names(read):
    recording = read(["Details,Values", "time,x", *(f"{k},{x}" for k, x in enumerate(X))], dt=1)
    assert (recording.name, recording.unit) == ("x", "")


def test_plumed(read):
    header = ["#! FIELDS time phi bias", "#! SET min_phi -pi", "#! SET max_phi pi"]
    rows = [f" {k / 2:f} {x:f} {-x:f}" for k, x in enumerate(X)]
    recording = read([*header, *rows[:200], *header, *rows[200:]], "phi", time_column="time")
    assert same(recording.y, X)
    assert (recording.dt, recording.name, recording.unit) == (0.5, "phi", "")


def test_a_buoy_with_the_newest_row_first(read):
    header = ["#YY  MM DD hh mm WSPD    WVHT", "#yr  mo dy hr mn  m/s       m"]
    rows = [
        f"{date:%Y %m %d %H %M}  4.5 {x if k % 3 == 0 else 'MM':>7}"
        for k, (date, x) in enumerate(zip(DATES, X, strict=True))
    ]
    recording = read(header + rows[::-1], "WVHT", time_column="#YY,MM,DD,hh,mm")
    assert same(recording.y, X[::3])
    assert (recording.dt, recording.name, recording.unit) == (1800, "WVHT", "m")


def test_gzip(read):
    array = io.BytesIO()
    np.save(array, X)
    for content in ("\n".join(map(str, X)).encode(), array.getvalue()):
        assert same(read(gzip.compress(content), dt=1).y, X)
    with pytest.raises(ValueError, match="damaged gzip"):
        read(gzip.compress(array.getvalue())[:-50], dt=1)


def test_the_limit_holds_for_unpacked_data(read, monkeypatch):
    monkeypatch.setattr(formats, "_PROBE", 2**23)
    # 16 GiB, whose damaged end is never reached.
    with pytest.raises(ValueError, match="limit of 8 GiB"):
        read(gzip.compress(b"1\n" * 2**23) * 1024 + b"damaged", dt=1)
    monkeypatch.setattr(formats, "_MAX_BYTES", 2**20)
    book = io.BytesIO()
    with zipfile.ZipFile(book, "w", zipfile.ZIP_DEFLATED) as archive:
        archive.writestr("sheet1.xml", " " * 2**21)
    with pytest.raises(ValueError, match="limit"):
        read(book.getvalue(), dt=1)


def test_the_command_fits_tracks(cli, tmp_path):
    model = nl.Model([0, -1], [1], 0.3)
    paths = nl.simulate(model, 10_000, 0.1, rng=0)[1].reshape(-1, 50)[::-1]
    particle, frame = np.indices(paths.shape).reshape(2, -1)
    table = pd.DataFrame({"x (µm)": paths.flat, "frame": frame, "particle": particle})
    table.sample(frac=0.7, random_state=0).to_csv(tmp_path / "a.csv.gz", index=False)
    flags = "--track-column", "particle", "--dt", 0.1, "--diffusion-degree", 0, "--json"
    (tmp_path / "fit.json").write_text(cli("fit", tmp_path / "a.csv.gz", *flags)[1])
    fit = nl.Fit.load(tmp_path / "fit.json")
    assert (abs(fit.model.vector - model.vector) < 3 * fit.stderr.vector).all()
    assert [fit.source[key] for key in ("trajectories", "column", "unit")] == [200, "x", "µm"]


@pytest.mark.parametrize("names", [["1", "2", "ctrl"], ["1.1", "1.10", "2"], ["9", "10", "011"]])
def test_track_names_are_text(read, names):
    rows = [f"{names[k // 200]},{k % 200},{X[k]}" for k in range(600)]
    recording = read(["cell,time,x", *rows[::-1]], "x", time_column="time", track_column="cell")
    assert same(recording.y, X.reshape(3, 200))
    assert recording.labels().track[::200].tolist() == names


def test_empty_rows_beside_a_counter_are_counted(read):
    rows = [f"{k},{x}" for k, x in enumerate(X)]
    recording = read([*rows[:300], ",", ",", *rows[300:]], 1, dt=1)
    assert same(recording.y, X)
    assert "left out: 2" in recording.notes[0]


def test_the_headings_of_labview_are_a_clock(read):
    lines = ["LabVIEW Measurement\t", "X_Columns\tNo", "***End_of_Header***\t"]
    for start, burst in ((0, GAPPED[:300]), (200, GAPPED[300:])):
        lines += ["\t", "Channels\t1\t", "Samples\t300\t", f"X0\t{start}\t", "Delta_X\t0.5\t"]
        lines += ["***End_of_Header***\t\t", "X_Value\tV\tComment"]
        lines += [f"\t{x}".replace("nan", "") for x in burst]
    for dt in (None, 0.5, 2):
        recording = read(lines, "V", dt=dt)
        assert same(recording.y, np.r_[GAPPED[:300], np.full(100, np.nan), GAPPED[300:]])
        assert recording.dt == (dt or 0.5)
        assert ["step of 0.5 s" in text for text in recording.warnings] == [True] * (dt == 2)
