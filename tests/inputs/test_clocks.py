"""The same stamps give the same series in a file and in an index, or else a warning."""

import datetime

import noisy_langevin as nl
import numpy as np
import pandas as pd
import pytest
from noisy_langevin import multivariate
from noisy_langevin.inputs.time_index import timed
from noisy_langevin.inputs.timestamps import dates_like

MODEL = nl.Model([0, -1], [1], 0.3)
X = np.round(np.random.default_rng(0).standard_normal(600), 4)
KEPT = np.r_[True, np.random.default_rng(1).random(598) > 0.3, True]
GAPPED = np.where(KEPT, X, np.nan)
DATES = pd.date_range("2021-10-30 23:00", periods=600, freq="min", tz="UTC")
BERLIN = DATES.tz_convert("Europe/Berlin")  # where summer time ends two hours later
ELAPSED = pd.to_timedelta(np.arange(1200, 1800), "min")


def same(found, wanted):
    return np.array_equal(found, wanted, equal_nan=True)


@pytest.fixture
def read(tmp_path):
    def write_and_read(stamps, values=X, **options):
        pd.DataFrame({"time": stamps, "x": values}).to_csv(tmp_path / "a.csv", index=False)
        return nl.read_series(tmp_path / "a.csv", "x", **(options or {"time_column": "time"}))

    return write_and_read


@pytest.fixture(params=["file", "index"])
def either(request, read):
    """The series, dt, times, notes and doubts that these stamps give."""

    def sampled(stamps, values=X):
        if request.param == "file":
            found = read(stamps, values)
            return found.y, found.dt, found.times, " ".join(found.notes), found.warnings
        found = timed(pd.Series(values, pd.Index(stamps, name="time")), None)
        times = found.times and found.times[0]
        return found.y[0], found.dt, times, " ".join(found.source["notes"]), found.doubts

    return sampled


STAMPS = {
    "dates": BERLIN,
    "categories": pd.CategoricalIndex(DATES),
    "categories of text": pd.CategoricalIndex(DATES.strftime("%d.%m.%Y %H:%M")),
    "UTC": DATES.strftime("%Y-%m-%d %H:%M:%S UTC"),
    "summer time": BERLIN.strftime("%Y-%m-%d %H:%M:%S %Z"),
    "an unknown zone": DATES.strftime("%m/%d/%Y %I:%M:%S %p AEST"),
    "a zone before the year": BERLIN.strftime("%a %b %d %H:%M:%S %Z %Y"),
    "times of day": pd.Index(DATES.time),
    "durations": ELAPSED,
    "durations as text": ELAPSED.astype(str),
    "durations as Python writes them": pd.Index(map(str, ELAPSED.to_pytimedelta())),
    "periods": DATES.tz_localize(None).to_period("min"),
    "numerals": pd.Index([str(60 * k) for k in range(600)]),
    "packed": DATES.strftime("%Y%m%d%H%M").astype("int64"),
}


@pytest.mark.parametrize("order", [1, -1])
@pytest.mark.parametrize("name", STAMPS)
def test_forms_of_stamps(either, name, order):
    y, dt, _, _, doubts = either(STAMPS[name][KEPT][::order], X[KEPT][::order])
    assert (dt, doubts) == (60, [])
    assert same(y, GAPPED)


@pytest.mark.parametrize("name", STAMPS)
def test_no_form_hides_its_gaps_from_dt(read, name):
    (warning,) = read(STAMPS[name][KEPT], X[KEPT], dt=1).warnings
    assert f"{(~KEPT).sum()} absent rows" in warning


@pytest.mark.parametrize("pause", [13, 25])
def test_hours_run_on_through_a_pause(either, pause):
    minutes = np.arange(600) + 60 * pause * (np.arange(600) >= 300)
    y, dt, *_ = either([f"{minute // 60}:{minute % 60:02}:00" for minute in minutes])
    assert dt == 60
    assert same(np.flatnonzero(~np.isnan(y)), minutes)


def test_durations_and_split_dates_in_workbooks(tmp_path):
    from openpyxl import Workbook

    days = DATES.tz_localize(None).normalize().to_pydatetime()
    book = Workbook()
    book.active.append(["date", "time", "elapsed", "x"])
    for row in zip(days, DATES.time, ELAPSED.to_pytimedelta(), X, strict=True):
        book.active.append(row)
    book.save(tmp_path / "a.xlsx")
    for clock in ("date,time", "date", "elapsed"):
        recording = nl.read_series(tmp_path / "a.xlsx", "x", time_column=clock)
        assert recording.dt == 60
        assert same(recording.y, X)


@pytest.mark.parametrize("pause_at", [100, 300, 500])
def test_stamps_that_lose_a_digit(either, pause_at):
    slots = np.arange(600) + 20 * (np.arange(600) >= pause_at)
    y, dt, *_ = either([float(f"{9980 + slot / 20:g}") for slot in slots])
    assert dt == 0.05
    assert same(np.flatnonzero(~np.isnan(y)), slots)


def test_a_few_uneven_times_may_repeat(either):
    times = np.random.default_rng(0).exponential(2.5, 600).cumsum().round(1)
    y, _, found, _, doubts = either(times)
    assert (np.diff(times) == 0).any()
    assert same(y, X)
    assert same(found, times)
    assert not doubts


def test_unsorted_rows_are_sorted(either):
    rows = np.r_[0:600:2, 1:600:2]
    y, dt, _, notes, doubts = either(DATES[rows].strftime("%Y.%m.%d %H:%M:%S"), X[rows])
    assert (dt, doubts) == (60, [])
    assert same(y, X)
    assert "sorted" in notes


def test_uneven_recordings_do_not_interleave_in_silence(either):
    times = np.random.default_rng(0).exponential(1, (2, 300)).cumsum(axis=1).ravel()
    assert "one recording" in either(times)[-1][0]


def test_after_a_restart_the_later_rows_stand(either):
    y, dt, _, notes, doubts = either(np.r_[0:330, 300:600] / 20, np.r_[X[:300], -X[:30], X[300:]])
    assert (dt, doubts) == (0.05, [])
    assert same(y, X)
    assert "30 rows again" in notes


@pytest.mark.parametrize("stamps", [np.r_[0:50, 0:550], np.r_[0:300, 280, 301:600]])
def test_a_new_recording_or_a_wrong_stamp_is_no_restart(either, stamps):
    with pytest.raises(ValueError, match=r"backwards at (line|row) \d+ \((0|280)\)"):
        either(stamps)


@pytest.mark.parametrize("order", [1, -1])
def test_uneven_times_are_seen_beside_dt(read, order):
    times = np.random.default_rng(0).exponential(1, 600).cumsum()
    assert "does not advance evenly" in read(times[::order], dt=0.1).warnings[0]


def test_a_falling_clock_is_seen_beside_dt(read):
    recording = read(np.arange(600)[::-1] / 10, X[::-1], dt=0.1)
    assert same(recording.y, X)
    assert "turned round" in recording.notes[0]
    assert not recording.warnings


@pytest.mark.parametrize("form", ["day %j at %Hh%M", "%H:%M", "%Y-%m-%d %H:%M:%S sharp"])
def test_an_unreadable_clock_draws_a_warning(read, form):
    stamps = DATES.strftime(form).rename("time")
    assert "cannot be read" in read(stamps, dt=1).warnings[0]
    with pytest.raises(ValueError, match=r"at line 2 \(.*--date-format"):
        read(stamps)
    assert "at row 0" in timed(pd.Series(X, stamps), 1).doubts[0]
    with pytest.warns(UserWarning, match="dt apart"):
        nl.residuals(pd.Series(X, stamps), 1, MODEL)


def test_gaps_in_which_x_stood_still_draw_no_complaint(read):
    days = pd.bdate_range("2001", periods=3000)
    walk = np.random.default_rng(0).standard_normal(4300).cumsum()
    assert not read(days, walk[:3000], dt=1).warnings
    assert "absent rows" in read(days, walk[(days - days[0]).days], dt=1).warnings[0]


def test_samples_are_named_by_line_and_stamp(tmp_path, ou):
    table = pd.DataFrame({"day": pd.bdate_range("2001", periods=1000), "x": ou[:1000]})
    table.to_csv(tmp_path / "a.csv", index=False)
    table.loc[700, "x"] = 80
    table[::-1].to_csv(tmp_path / "b.csv", index=False)
    files = [tmp_path / "a.csv", tmp_path / "b.csv"]
    fit = nl.read_series(files, time_column="day", every=2).fit(diffusion_degree=0)
    assert "at line 301 (2003-09-08) of 'b.csv'" in " ".join(fit.warnings)
    series = table.set_index("day").x[::-1]
    fit = nl.reconstruct(series, diffusion_degree=0)
    assert "at row 299 (2003-09-08)" in " ".join(fit.warnings)
    with pytest.raises(ValueError, match=r"Sample at row 299 \(2003-09-08\) is infinite"):
        nl.reconstruct(series.replace(80, np.inf))


def test_samples_of_wide_tables_are_named(tmp_path):
    np.savetxt(tmp_path / "a.txt", X.reshape(-1, 30))
    for way, name in [("rows", "line 2, value 6"), ("columns", "column 1, line 16")]:
        assert nl.read_series(tmp_path / "a.txt", dt=1, trajectories=way).sample_name(35) == name


@pytest.fixture
def particles(ou):
    """A shuffled long table of 50 tracks with absent frames, and the tracks with gaps."""
    paths = ou.reshape(50, 100).copy()
    paths[:, 3:90:4] = np.nan
    particle, age = np.indices(paths.shape).reshape(2, -1)
    table = pd.DataFrame({"particle": particle, "frame": age + 3 * particle, "x": paths.flat})
    return table.dropna().sample(frac=1, random_state=0), list(paths)


@pytest.mark.parametrize("levels", [["particle", "frame"], ["frame", "particle"]])
def test_the_other_level_of_an_index_gives_tracks(particles, levels):
    table, paths = particles
    y = table.set_index(levels).x
    fit, plain = (nl.reconstruct(given, 0.1, diffusion_degree=0) for given in (y, paths))
    assert same(fit.model.vector, plain.model.vector)
    assert np.allclose(timed(y, 0.1).starts, 0.3 * np.arange(50))
    means = np.concatenate(nl.denoise(paths, 0.1, MODEL)[0])
    assert same(nl.denoise(y, 0.1, MODEL)[0], means[table.index])
    left = nl.residuals(paths, 0.1, MODEL).standardised
    assert same(nl.residuals(y, 0.1, MODEL).standardised, left[table.index])


def test_tracks_in_several_variables(particles):
    table, paths = particles
    fit = multivariate.reconstruct(table.set_index(["particle", "frame"]), 0.1, 1, 0)
    plain = multivariate.reconstruct([path[:, None] for path in paths], 0.1, 1, 0)
    assert same(fit.model.D1([[1.0]]), plain.model.D1([[1.0]]))
    assert fit.source["trajectories"] == 50


def test_an_index_of_text_may_name_a_region():
    found = timed(pd.Series(X, DATES.strftime("%Y-%m-%d %H:%M:%S Asia/Tokyo")), None)
    assert (found.dt, found.starts) == (60, [DATES[0].timestamp() - 9 * 3600])


def test_other_kinds_of_levels():
    months = pd.MultiIndex.from_product([range(1950, 2000), range(1, 13)], names=["year", "month"])
    assert same(timed(pd.Series(X, months)[KEPT], None).y[0], GAPPED)
    assert same(timed(pd.Series(X, months).swaplevel(), None).y[0], X)
    assert "dt apart" in timed(pd.Series(X, [DATES, np.arange(600)]), 1).doubts[0]
    assert "No level" in timed(pd.Series(X, months.rename([None, None])), 1).doubts[0]
    stamps = DATES.strftime("%Hh%M")[:300]
    unread = pd.MultiIndex.from_product([stamps, ["a", "b"]], names=["time", "who"])
    found = timed(pd.Series(X, unread), 2)
    assert same(found.y, [X[::2], X[1::2]])
    assert "dt apart" in found.doubts[0]


@pytest.mark.parametrize(
    "dt", [datetime.timedelta(minutes=1), np.timedelta64(1, "m"), pd.Timedelta("1min")]
)
def test_dt_may_be_a_duration(read, dt):
    for y in (X, pd.Series(X, DATES)):
        found = timed(y, dt)
        assert (found.dt, found.source["time_unit"], found.doubts) == (60, "s", [])
    assert "leave out dt" in timed(pd.Series(X, DATES)[::2], dt).doubts[0]
    recording = read(range(600), dt=dt)
    assert (recording.dt, recording.time_unit) == (60, "s")
    with pytest.raises(ValueError, match="fixed length"):
        timed(X, np.timedelta64(1, "M"))


def test_errors_may_be_one_number():
    for y in (GAPPED, pd.Series(X, DATES)[KEPT]):
        one, each = (nl.denoise(y, 0.1, MODEL, errors=e) for e in (0.2, np.full(len(y), 0.2)))
        assert same(one, each)


def test_trajectories_keep_their_start_on_one_clock(read):
    second = DATES[0].timestamp()
    found = timed([pd.Series(X, DATES)[100:], pd.Series(X, BERLIN)], None)
    assert (found.starts, found.second) == ([second + 6000, second], 1)
    recording = read(STAMPS["summer time"][::-1])
    assert (recording.starts, recording.dated) == ([second], True)
    recording = read(ELAPSED)
    assert (recording.starts, recording.dated) == ([72_000], False)
    assert timed([X, X], 1).starts == [0, 0]


def test_the_stamps_of_a_file_may_name_a_region(read):
    found = read(DATES.strftime("%Y-%m-%d %H:%M:%S Asia/Tokyo"))
    assert (found.dt, found.starts) == (60, [DATES[0].timestamp() - 9 * 3600])


@pytest.mark.parametrize("region", ["America/Port-au-Prince", "Etc/GMT+4"])
def test_dates_come_back_in_the_region_of_a_stamp(region):
    dates = dates_like(f"2021-10-30 19:00:00 {region}", np.array([DATES[0].timestamp()]))
    assert (dates[0], dates[0].hour) == (DATES[0], 19)


def test_the_hour_that_a_region_repeats_is_named_as_the_cause(read):
    with pytest.raises(ValueError, match=r"needs an offset.* summer time .* line 62 "):
        read(BERLIN.strftime("%Y-%m-%d %H:%M:%S Europe/Berlin"))
    with pytest.raises(ValueError, match="is not a number or a date"):
        read(BERLIN.strftime("%Y-%m-%d %H:%M:%S Europe/Nowhere"))


@pytest.mark.parametrize("uneven", [False, True])
@pytest.mark.parametrize("copies", [[0], [599], [0, 0, 7], range(0, 600, 20), range(600)])
@pytest.mark.parametrize("place", ["beside", "at the end"])
def test_a_frame_written_twice_is_one_sample(either, copies, place, uneven):
    times = np.cumsum(np.random.default_rng(1).uniform(1, 9, 600)) if uneven else np.arange(600.0)
    rows = np.r_[0:600, copies]
    rows = np.sort(rows) if place == "beside" else rows
    y, _, _, notes, _ = either(times[rows], X[rows])
    assert same(y, X)
    assert f"written twice count once: {len(copies)}." in notes


@pytest.mark.parametrize("order", [1, -1])
@pytest.mark.parametrize("copies", [[0, 300], range(600)])
def test_a_clock_beside_dt_shows_a_copy_too(read, copies, order):
    rows = np.sort(np.r_[0:600, copies])[::order]
    recording = read(rows, X[rows], dt=1)
    assert same(recording.y, X)
    assert recording.warnings == []


@pytest.mark.parametrize("step", [1 / 3, 0.75, 0.9])
@pytest.mark.parametrize("values", [np.round(X), np.arange(600) // 50 % 2], ids=["coarse", "slow"])
def test_equal_readings_under_a_rounded_stamp_are_no_copies(either, read, step, values):
    stamps = np.floor(step * np.arange(600))
    assert same(either(stamps, values)[0], values)
    assert same(read(stamps, values, dt=step).y, values)


MONTHS = pd.period_range("1659-01", periods=600, freq="M")
LONG_AGO = {
    "ISO": [f"{month}-01" for month in MONTHS],
    "day first": [f"15.{month.month:02}.{month.year}" for month in MONTHS],
    "packed": 100 * MONTHS.year + MONTHS.month,
    "periods": MONTHS,
}


@pytest.mark.parametrize("form", LONG_AGO)
def test_early_dates_are_read_or_the_version_of_pandas_is_named(either, form):
    if pd.__version__.startswith("2."):
        with pytest.raises(ValueError, match=r"not the year 1659\. Install pandas 3"):
            either(LONG_AGO[form])
    else:
        assert either(LONG_AGO[form])[1] == pytest.approx(86400 * 365.25 / 12, rel=1e-3)
