"""A log is replayed as it was saved."""

import gzip
import json
from datetime import UTC, datetime, timedelta

import numpy as np
import pytest

from qptd import InputError, read_table, replay
from qptd.channel import to_mueller
from qptd.service.replaying import configured_links
from qptd.simulation import SCENARIOS, SimulatedLink
from qptd.storage.recordings import Recording, RecordingWarning
from qptd.tables.hints import Hints
from qptd.tables.series import LogOptions
from tests.support import BB84, LINK, SIX, chi_of, driven_link, link_table, measured_data, qptd, write_lines
from tests.tables import ljubljana
from tests.tables.forms import CELLS, CHI, workbook

pytestmark = pytest.mark.filterwarnings("ignore::qptd.storage.recordings.RecordingWarning")

START = datetime(2026, 5, 13, 23, 59, 50, tzinfo=UTC)  # so that it passes midnight
MOMENTS = [START + timedelta(seconds=2 * k) for k in range(12)]
SECONDS = [moment.timestamp() for moment in MOMENTS]
TABLES = np.random.default_rng(0).integers(100, 999, (12, 6, 6))


def wide(heading="time", times=SECONDS, gap=",", cells=CELLS, tables=TABLES):
    rows = ([time, *np.ravel(table)] for time, table in zip(times, tables, strict=True))
    return "".join(gap.join(map(str, row)) + "\n" for row in [[heading, *cells], *rows])


def dated(form, heading="time", gap=","):
    return wide(heading, [moment.strftime(form) for moment in MOMENTS], gap)


def long(order=lambda rows: rows, lag=0.0, header="t,input,output,counts"):
    rows = [(SECONDS[k] - lag * (35 - 6 * s - m), SIX[s], SIX[m], n) for (k, s, m), n in np.ndenumerate(TABLES)]
    return "".join(",".join(map(str, row)) + "\n" for row in [[header], *order(rows)])


@pytest.fixture
def batches(write, config):
    def of(content, links=None, link=None, **hints):
        options = LogOptions(Hints(**hints), lambda: configured_links(links and config(links)))
        return [item for item in Recording(write(content), link, log=options) if isinstance(item, dict)]

    return of


LOGS = {
    "Unix seconds": wide(),
    "milliseconds": wide("timestamp", [round(1000 * t) for t in SECONDS]),
    "nanoseconds": wide("t_ns", [round(t) * 10**9 for t in SECONDS]),
    "ISO": dated("%Y-%m-%dT%H:%M:%S.%fZ"),
    "with a zone": wide("Time", [f"{moment + timedelta(hours=2):%Y-%m-%d %H:%M:%S} UTC+2" for moment in MOMENTS]),
    "with a zone's name": wide(
        "Time", [f"{moment + timedelta(hours=2):%a %b %d %H:%M:%S CEST %Y}" for moment in MOMENTS]
    ),
    "day first": dated("%d.%m.%Y %H:%M:%S,0", "Date/Time", ";"),
    "month first": dated("%m/%d/%y %I:%M:%S %p", "Date"),
    "year first": dated("%Y/%m/%d %H:%M:%S"),
    "a month's name": dated("%d-%b-%Y %H:%M:%S"),
    "as in a file's name": dated("%Y-%m-%d_%H-%M-%S"),
    "short digits": dated("%y%m%d_%H%M%S"),
    "MATLAB's days": wide("datenum", [t / 86400 + 719529 for t in SECONDS]),
    "a modified Julian date": wide("Time (MJD)", [t / 86400 + 40587 for t in SECONDS]),
    "LabVIEW's seconds": wide("time", [t + 2082844800 for t in SECONDS]),
    "digits alone": dated("%Y%m%d%H%M%S"),
    "two columns": dated("%d/%m/%Y,%H:%M:%S", "date,time"),
    "spaces": dated("%Y-%m-%d %H:%M:%S", "# time", " "),
    "two columns and spaces": dated("%Y-%m-%d %H:%M:%S", "date time", " "),
    "a spreadsheet's days": wide("Date", [t / 86400 + 25569 for t in SECONDS]),
    "a workbook": workbook(
        log=[
            ["when (time)", *CELLS],
            *([m.replace(tzinfo=None), *each.ravel().tolist()] for m, each in zip(MOMENTS, TABLES, strict=True)),
        ]
    ),
    "dates without a heading": dated("%Y-%m-%d %H:%M:%S", ""),
    "gzip": gzip.compress(wide().encode()),
    "newest first": wide(times=SECONDS[::-1], tables=TABLES[::-1]),
    "a repeated header": wide(times=SECONDS[:5], tables=TABLES[:5])
    + "restarted\n"
    + wide(times=SECONDS[5:], tables=TABLES[5:]),
    "singles too": wide(
        cells=[*(f"cc{c}" for c in CELLS), *(f"singles {s}" for s in SIX)],
        tables=[[*each.flat, *range(6)] for each in TABLES],
    ),
    "JSON Lines": "".join(
        json.dumps({"t": t, "counts": dict(zip(CELLS, each.ravel().tolist(), strict=True))}) + "\n"
        for t, each in zip(SECONDS, TABLES, strict=True)
    ),
    "tidy": long(),
    "tidy, by cell": long(lambda rows: sorted(rows, key=lambda row: row[1:3])),
    "tidy, one cell at a time": long(lag=0.05),
    "a matrix for each time": f"time,state,{','.join(SIX)}\n"
    + "".join(f"{SECONDS[k]},{SIX[s]},{','.join(map(str, TABLES[k, s]))}\n" for k, s in np.ndindex(12, 6)),
}


@pytest.mark.parametrize("form", LOGS)
def test_every_form_gives_the_same_batches(batches, form):
    found = batches(LOGS[form])
    assert [batch["t"] for batch in found] == pytest.approx(SECONDS, abs=1e-3)
    assert [batch["dt"] for batch in found] == pytest.approx([2] * 12, abs=1e-3)
    assert np.array_equal([batch["counts"] for batch in found], TABLES)


@pytest.mark.parametrize(
    "content",
    [
        dated("%H:%M:%S"),
        wide("elapsed (min)", np.arange(12) / 30),
        wide("t", range(2, 26, 2)),
        wide("time", [f"0:{2 * k:02}.0" for k in range(12)]),
    ],
    ids=range(4),
)
def test_a_clock_need_not_know_the_date(batches, content):
    assert np.allclose(np.diff([batch["t"] for batch in batches(content)]), 2)


def clock(seconds, form="{1}:{2:02}"):
    return [form.format(t // 3600, t // 60 % 60 if "{0" in form else t // 60, t % 60) for t in seconds]


STOPWATCHES = {
    "halves, where .0 is left out": (
        "time",
        [f"{k // 120}:{k // 2 % 60:02}{'.5' * (k % 2)}" for k in range(115, 127)],
        0.5,
    ),
    "from zero": ("t", clock(range(30, 150, 10)), 10),
    "from zero, newest first": ("time", clock(range(140, 20, -10)), 10),
    "by its heading": ("elapsed", clock(range(100, 220, 10)), 10),
    "as it is stated": ("time (mm:ss)", clock(range(100, 220, 10)), 10),
    "from 59 to 1:00": ("time", [*range(54, 60), *clock(range(60, 66))], 1),
    "from 59:59 to 1:00:00": ("time", clock(range(3594, 3600)) + clock(range(3600, 3606), "{0}:{1:02}:{2:02}"), 1),
    "past 99 minutes": ("time", clock(range(5994, 6006)), 1),
    "a time of day": ("time", clock(range(1255, 1267)), 60),
    "through midnight": ("time", clock(t % 1440 for t in range(1435, 1447)), 60),
    "hours, as it is stated": ("elapsed (h:mm)", clock(range(55, 67)), 60),
    "a time of day, where :00 is left out": ("time", [f"21:{k // 2:02}{':30' * (k % 2)}" for k in range(12)], 30),
}


@pytest.mark.parametrize("form", STOPWATCHES)
def test_a_whole_column_has_one_form_of_time(batches, form):
    heading, times, step = STOPWATCHES[form]
    assert np.diff([batch["t"] for batch in batches(wide(heading, times))]).tolist() == [step] * 11


def test_minutes_or_hours_are_never_guessed_in_silence(batches):
    with pytest.warns(RecordingWarning, match=r"'1:06' was taken as m:ss; if it is not, put \(h:mm\)"):
        batches(wide("time", clock(range(55, 67))))
    durations = wide(cells=[*CELLS, "duration"], tables=[[*each.flat, "1:30"] for each in TABLES])
    assert batches(durations)[0]["dt"] == 90


def test_a_doubtful_date_is_never_guessed_in_silence(batches):
    text = wide("time", [f"03/05/2026 21:00:{k:02}" for k in range(12)])
    with pytest.warns(RecordingWarning, match="'03/05/2026' was taken to have the day first"):
        assert datetime.fromtimestamp(batches(text)[0]["t"], UTC).month == 5
    assert datetime.fromtimestamp(batches(text, dates="mdy")[0]["t"], UTC).month == 3
    with pytest.raises(InputError, match="say which with --dates"):
        batches(text.replace("03/05/2026 21:00:11", "04/06/2026 21:00:11"))


def test_a_log_gives_what_its_recording_gives(write, config, tmp_path):
    link = SimulatedLink(SCENARIOS["satellite"], link="a")
    sent = [{key: value for key, value in link.step().items() if key != "sent"} for _ in range(60)]
    rows = [[*np.ravel(batch["counts"]), batch["dt"]] for batch in sent]
    log = write(wide("t", [batch["t"] for batch in sent], cells=[*CELLS, "dt"], tables=rows))
    expected = [each.chi for each in replay(write_lines(tmp_path / "run.jsonl", sent), config())]
    for links in (None, config(link_table("a", SIX[::-1], "RHLDVA"))):
        assert np.allclose([each.chi for each in replay(log, links)][5:], expected[5:], atol=2e-3)


def test_background_gaps_and_counting_times_reach_the_batches(batches):
    text = "t,in,out,counts,accidentals,duration\n" + "".join(
        f"{t},{s},{m},{'' if (t, s, m) == (20, 'V', 'A') else 100 * time},{time},{time}\n"
        for t in (10, 20) for s in "HVDA" for m, time in zip("HVDA", (2, 2, 2, 6), strict=True)
    )  # fmt: skip
    whole, gappy = batches(text)
    assert (whole["dt"], whole["counts"], whole["background"]) == (2, [[200] * 4] * 4, [[2] * 4] * 4)
    assert len(gappy["cells"]) == 15 and [1, 3, 200] not in gappy["cells"]


def test_rates_are_counted_and_powers_are_readings(batches, write):
    assert np.array_equal(batches(wide(), unit="Hz")[0]["counts"], 2 * TABLES[0])
    powers = np.abs(np.random.default_rng(0).normal(0.5, 0.002, (12, 36)))
    *_, last = replay(write(wide(cells=[f"{cell} (mW)" for cell in CELLS], tables=powers)))
    assert (last.status, last["noise"]["model"]) == ("ok", "gaussian")


def driven(*headings):
    cells = [s + m for s in BB84.prepare for m in BB84.measure]
    return wide(
        cells=[*headings, *cells],
        tables=[[*range(10 + k, 10 + k + len(headings)), *TABLES[k, :4, :4].flat] for k in range(12)],
    )


@pytest.mark.parametrize(
    ("headings", "hints", "drive"),
    [
        (["V1", "V2", "V3", "V4"], {}, {"after": [10, 11, 12, 13]}),
        (["v3", "v2", "v1", "v0"], {}, {"after": [13, 12, 11, 10]}),
        ([f"Voltage {k} (V)" for k in range(8)], {}, {"before": [10, 11, 12, 13], "after": [14, 15, 16, 17]}),
        (
            [f"v_{end}{k}" for end in ("bob", "alice") for k in range(4)],
            {},
            {"before": [14, 15, 16, 17], "after": [10, 11, 12, 13]},
        ),
        (["k", "x", "y", "z"], {"columns": {"after": "z,y,x,k"}}, {"after": [13, 12, 11, 10]}),
    ],
)
def test_drives_go_to_the_actuator(batches, headings, hints, drive):
    assert batches(driven(*headings), driven_link(sides=drive), **hints)[0]["drive"] == drive


@pytest.mark.parametrize(
    "cell",
    [
        *('"[-1, 2.5, 3e0, 4]"', "[-1.  2.5  3.  4.]", "-1;2.5;3;4", '"-1,2.5,3,4"', '"-1.0,2.5,3.0,4.0"'),
        '"(np.float64(-1.0), 2.5, 3, 4)"',
    ],
)
def test_drives_may_be_one_list(batches, cell):
    def log(heading, last=cell):
        return wide(cells=[heading, *CELLS], tables=[[last if k == 11 else cell, *TABLES[k].flat] for k in range(12)])

    link = LINK + '[links.a.actuator.after]\nkind = "retarders"\nstages = 4\nrange = [-9, 9]\ncurve = [0, 550]\n'
    assert batches(log("voltages"), link)[-1]["drive"] == {"after": [-1, 2.5, 3, 4]}
    assert batches(log("Spannung"), link, columns={"after": "spannung"})[-1]["drive"] == {"after": [-1, 2.5, 3, 4]}
    assert batches(log("v"), link, columns={"after": "v 3,v 2,v 1,v 0"})[-1]["drive"] == {"after": [4, 3, 2.5, -1]}
    with pytest.raises(InputError, match=r"line 13: '\[1 2 3\]' is not a list of 4 numbers"):
        batches(log("voltages", "[1 2 3]"), link)


@pytest.mark.parametrize("blanks", [[""] * 36, ["nan"] * 36], ids=["empty", "nan"])
@pytest.mark.parametrize("form", ["{t},{cells}", "{date},{cells}", "on,{t},{cells}"])
def test_counts_may_begin_late(batches, form, blanks):
    cells = [blanks] * 500 + [each.flat for each in TABLES]
    rows = (
        form.format(t=t, date=START + timedelta(seconds=t), cells=",".join(map(str, row)))
        for t, row in enumerate(cells)
    )
    header = form.replace("on", "laser").format(t="time", date="time", cells=",".join(CELLS))
    with pytest.warns(RecordingWarning, match="rows without counts were passed over: 500"):
        assert np.array_equal([batch["counts"] for batch in batches("\n".join([header, *rows]))], TABLES)


def test_a_row_may_end_before_its_counts(batches):
    assert len(batches(wide().replace("\n", f"\n{SECONDS[0] - 2},\n", 1))) == 12


@pytest.mark.parametrize(("state", "vector"), [("", "0.8,0.{},0.1"), ("H,", "0.8,0.{},0.1"), ("", "1,0,0")])
def test_one_input_state_is_said_to_be_too_few(write, state, vector):
    text = "input," * bool(state) + "time,S1,S2,S3\n" + "".join(f"{state}{t},{vector.format(t)}\n" for t in range(6))
    assert "single input state" in qptd("replay", write(text), status=0 if state else 1).stderr


def test_drives_are_not_lost_without_a_word(batches):
    with pytest.warns(RecordingWarning, match="'V1', 'V2' look like drives"):
        batches(driven("V1", "V2"))
    with pytest.raises(InputError, match="has 4 stages, but the columns of drives are 'V1', 'V2'; name them"):
        batches(driven("V1", "V2"), driven_link())


def test_the_link_is_chosen_by_its_labels_or_its_name(batches):
    assert batches(wide(), driven_link("b") + LINK)[0]["link"] == "a"
    assert batches(wide(), link_table("b") + LINK, "b")[0]["link"] == "b"
    with pytest.raises(InputError, match="say with --link which"):
        batches(wide(), link_table("b") + LINK)
    with pytest.raises(InputError, match="it has R, L for prepare, but the link has H, V, D, A"):
        batches(wide(), driven_link())


def test_bad_rows_are_named_and_can_be_passed_over(write):
    lines = wide().splitlines(keepends=True)
    lines[3], lines[6], lines[-1] = "noon" + lines[3][12:], lines[6][:60] + "\n", lines[-1][:50]
    path = write("".join(lines))
    assert "line 7: expected 37 columns" in qptd("replay", path, status=1).stderr
    result = qptd("replay", path, "--skip-bad")
    assert "batches 9" in result.stdout
    assert all(f"line {number}:" in result.stderr for number in (4, 7, 13))


def test_a_log_that_ends_within_a_number_loses_that_row(batches):
    assert len(batches(wide().rstrip())) == 12
    with pytest.raises(InputError, match="line 13: the last line has no end"):
        batches(wide()[:-2])


def test_a_log_of_mueller_matrices_is_followed(write):
    elements = [f"m{i}{j}" for i in range(4) for j in range(4)]
    with pytest.warns(RecordingWarning, match="taken as 1%"):
        *_, last = replay(write(wide(cells=elements, tables=[to_mueller(CHI)] * 12)))
    assert last.status == "ok" and np.linalg.norm(last.chi - CHI) < 0.01


def test_fit_points_to_replay_and_replay_to_fit(write, batches):
    with pytest.raises(InputError, match="qptd replay"):
        read_table(write(wide()))
    assert np.array_equal(read_table(write(wide()), columns={"time": ""}).counts, TABLES.sum(0))
    assert any("qptd replay" in note for note in read_table(write(long())).notes)
    with pytest.raises(InputError, match=r"no column for the time; .* or use qptd fit"):
        batches(long(header="nr,input,output,counts"))


def test_a_log_feeds_a_daemon_and_counts_once_as_it_grows(serve, peer, write, tmp_path):
    daemon = serve()
    options = ["--send", daemon.ingest, "--pace", 0, "--dt", 2]
    assert "--config" in qptd("replay", write(wide()), *options, status=1).stderr
    for rows in (8, 12):
        qptd(
            "replay",
            write(wide(times=SECONDS[:rows], tables=TABLES[:rows])),
            *options,
            "--config",
            tmp_path / "qptd.toml",
        )
    assert chi_of(peer(daemon).estimate(batches=12, t=SECONDS[-1])).shape == (4, 4)


def ljubljana_link(kind, sides=()):
    return driven_link(sides=sides, pair="phi+").replace("partial", kind)


@pytest.mark.parametrize("kind", ["partial", "sifted"])
def test_a_log_whose_columns_were_added_over_the_weeks_is_read_as_saved(batches, kind):
    volts, tables = 65 + 2.5 * np.arange(96).reshape(12, 8) % 60, TABLES[:, :4, :4]
    text = ljubljana.as_saved(volts, tables, [0] * 240 + [8] * 72 + [16] * 12 + [8] * 12)
    found = batches(text, ljubljana_link(kind, ("before", "after")))
    assert len(found) == 96 and found[0]["t"] == ljubljana.START + 240 * ljubljana.STEP
    assert found[1]["drive"] == {"before": volts[1, :4].tolist(), "after": volts[1, 4:].tolist()}
    assert found[72]["counts"] == tables[0].tolist()
    matched = np.kron(np.eye(2, dtype=int), np.ones((2, 2), int))
    if kind == "sifted":  # for which zeros stand for the cells that are not known
        assert found[0]["counts"] == (tables[0] * matched).tolist()
    else:
        assert found[0]["cells"] == [[s, m, tables[0, s, m]] for s, m in np.argwhere(matched)]
    assert {key for batch in found for key in batch}.isdisjoint({"trials", "background"})
    with pytest.raises(
        InputError, match=r"has 4 stages, but the columns of drives are 'voltages 0', .*--column after="
    ):
        batches(text, ljubljana_link(kind, ["after"]))


def test_a_sifted_log_gives_the_error_rate_that_was_counted(write, config):
    tables = np.random.default_rng(0).poisson(100 + 1800 * np.eye(4), (40, 4, 4))
    log = write(ljubljana.as_saved(np.full((40, 8), 65), tables, [0] * 5 + [8] * 35))
    *_, last = replay(log, config(ljubljana_link("sifted")))
    assert (last.status, [last["qber"][basis] for basis in "ZX"]) == ("ok", pytest.approx([0.05] * 2, abs=0.005))


@pytest.mark.parametrize("sides", [(), ("before", "after")])
@pytest.mark.parametrize("kind", ["partial", "sifted"])
@pytest.mark.parametrize("step", [40, pytest.param(1, marks=pytest.mark.long)])
def test_each_row_of_the_ljubljana_log_that_has_counts_gives_an_estimate(write, config, kind, sides, step):
    data = np.loadtxt(measured_data("ljubljana-entanglement/log.csv"), delimiter=",", skiprows=1)
    cells = ljubljana.FULL_SIZE[::step]
    log = write(ljubljana.as_saved(data[:, 1:9], data[:, 9:].reshape(-1, 4, 4), cells))
    result = qptd("replay", log, "--config", config(ljubljana_link(kind, sides)), "--json")
    estimates = [json.loads(line) for line in result.stdout.splitlines()]
    assert all(estimate["chi"] and estimate["qber_applied"]["Z"] is not None for estimate in estimates)
    assert [estimate["t"] for estimate in estimates] == (
        ljubljana.START + ljubljana.STEP * np.flatnonzero(cells)
    ).tolist()
    assert result.stderr.count("passed over") == 1


def test_the_ljubljana_log_is_read_as_saved(batches):
    found = batches(
        measured_data("ljubljana-entanglement/log.csv").read_bytes(), driven_link(sides=("before", "after"))
    )
    assert len(found) == 634
    assert (found[0]["t"], found[0]["counts"][0]) == (1782754168.1, [226, 113, 45, 339])
    assert found[0]["drive"] == {"before": [63.8, 66.3, 65.4, 85.9], "after": [62.8, 64.2, 69.4, 70.1]}
