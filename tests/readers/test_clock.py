"""Finding the time column, in all its spellings."""

from datetime import datetime, timedelta

import pytest

import ltvid

# The rows pass midnight into a day that cannot be a month.
MOMENTS = [datetime(2024, 3, 12, 23) + timedelta(minutes=15 * n) for n in range(12)]


@pytest.fixture
def read(tmp_path):
    def saved_and_read(heading, stamps, **options):
        rows = [f"{stamp};{(7 * n) % 5}.5" for n, stamp in enumerate(stamps)]
        (tmp_path / "log.csv").write_text("\n".join([f"{heading};y", *rows]), encoding="utf-8")
        return ltvid.read(tmp_path / "log.csv", outputs="y", **options)

    return saved_and_read


@pytest.mark.parametrize(
    "spelling",
    [
        "%Y-%m-%dT%H:%M:%S",
        "%Y-%m-%d %H:%M:%S.%f+02:00",
        "%Y/%m/%d %H:%M",
        "%d/%m/%Y %H:%M",
        "%m/%d/%y %I:%M:%S %p",
        "%d.%m.%Y %H:%M:%S,%f",
        "%d-%b-%Y %H:%M:%S",
        "%b %d, %Y %H:%M",
        "%a %b %d %H:%M:%S %Y",
        "%Y%m%dT%H%M%SZ",
        "%Y%m%d%H%M%S",
        "%H:%M:%S",
        "%d/%m/%Y;%H.%M.%S",
    ],
)
def test_date_spellings(read, spelling):
    data = read("Date;Time" if ";" in spelling else "Time", [f"{m:{spelling}}" for m in MOMENTS])
    assert (data.dt, len(data), data.breaks) == (900, 12, ())


@pytest.mark.parametrize(
    ("heading", "first", "step", "dt"),
    [
        ("Time (ms)", 0, 20, 0.02),
        ("time_us", 5, 250, 0.00025),
        ("t [min]", 0, 2, 120),
        ("millis", 1000, 50, 0.05),
        ("Tempo_s", 0, 0.01, 0.01),
        ("timestamp", 1_710_000_000, 2, 2),
        ("timestamp", 1_710_000_000_000, 100, 0.1),
        ("Date", 45_363, 1 / 24, 3600),
    ],
)
def test_numeric_clocks_become_seconds(read, heading, first, step, dt):
    assert read(heading, [first + step * n for n in range(12)]).dt == pytest.approx(dt, rel=1e-6)


def test_a_rising_temperature_is_not_the_time(read):
    data = read("T", [20, 20.1, 20.5, 21.5, 23, 24, 24.4, 24.5])
    assert (data.dt, len(data)) == (1, 8)


def test_the_user_names_the_clock_and_its_unit(read):
    assert read("tick", range(0, 50, 5), time="tick", time_unit="ms").dt == 0.005


def test_a_change_of_zone_leaves_no_gap(read):
    stamps = ["00:30+01:00", "01:00+01:00", "01:30+01:00", "03:00+02:00", "03:30+02:00"]
    data = read("Time", [f"2024-03-31T{stamp}" for stamp in stamps])
    assert (data.dt, len(data)) == (1800, 5)


def test_days_that_may_be_months_are_an_error_unless_settled(read):
    stamps = ["01/02/2024 00:00", "02/02/2024 00:00", "02/03/2024 00:00"]
    with pytest.raises(ValueError, match="day_first=True or day_first=False"):
        read("Date", stamps)
    days = [f"{day:02}/02/2024" for day in range(1, 9)]
    assert read("Date", days).dt == 86400
    assert read("Date", days, day_first=False).dt > 28 * 86400


def test_a_bad_date_names_its_line(read):
    stamps = [f"{moment:%Y-%m-%d %H:%M}" for moment in MOMENTS]
    stamps[5] = "2024-02-31 00:15"
    with pytest.raises(ValueError, match="line 7 holds '2024-02-31'"):
        read("Time", stamps)


def test_gaps_repeats_and_jitter_are_mended_and_told(read):
    data = read("time", [0, 1.02, 2, 2, 2.97, 4, 5, 6, 10, 11, 12.03, 13, 14])
    assert len(data) == 15
    assert data.dt == pytest.approx(1, abs=0.01)
    for word in ("repeated", "3 sample(s) missing", "jitter"):
        assert any(word in note for note in data.notes)


def test_a_sample_time_stated_once(read):
    assert read("Ts", [4, "", "", ""]).dt == 4


def test_times_that_cannot_be_read_are_not_passed_over(read):
    with pytest.raises(ValueError, match=r"begins with '12\. März 2024, 0 Uhr'.*dt="):
        read("Zeit", [f"12. März 2024, {hour} Uhr" for hour in range(5)])


def test_minutes_and_seconds(read):
    stamps = [f"{n // 60:02}:{n % 60:02}" for n in range(50, 70)]
    assert read("Time (mm:ss)", stamps).dt == read("Time", stamps, time_unit="s").dt == 1
    unsaid = read("Time", stamps)
    assert (unsaid.dt, "time_unit='s'" in unsaid.notes[-1]) == (60, True)


def test_durations_as_pandas_writes_them(read):
    assert read("time", ["0 days 23:59:58", "0 days 23:59:59", "1 days 00:00:00"]).dt == 1


def test_the_end_of_summer_time_loses_no_row(read):
    data = read("Time", ["01:30", "02:00", "02:30", "02:00", "02:30", "03:00", "03:30"])
    assert (len(data), data.dt, data.breaks) == (7, 1800, (3,))


@pytest.mark.parametrize("stray", [0, 900])
def test_one_stray_stamp_costs_nothing(read, stray):
    data = read("time", [stray if n == 20 else n for n in range(50)])
    assert (len(data), data.dt, data.breaks) == (50, 1, ())


def test_stacked_sensors_are_not_one_fast_signal(tmp_path):
    rows = [f"{n // 2},{'ab'[n % 2]},{100 * (n % 2) + n % 3}" for n in range(100)]
    (tmp_path / "log.csv").write_text("\n".join(["time,sensor,value", *rows]))
    with pytest.raises(ValueError, match="different sensors"):
        ltvid.read(tmp_path / "log.csv", outputs="value")
    assert ltvid.read(tmp_path / "log.csv", outputs="value", rows=slice(1, None, 2)).dt == 1
