import gzip
import io
import json
import re
import subprocess
import sys
from types import SimpleNamespace

import numpy as np
import pytest

from qptd.cli import main
from qptd.tags.bridge import EventBridge
from qptd.tags.reading import Input
from tests.support import link_table, measured_data, qptd
from tests.tags.source import DELAYS, LABELS, brute_force, simulate

TIMES, CHANNELS = simulate(seconds=0.01)
TABLE = brute_force(TIMES, CHANNELS, DELAYS, 500)
FOUND = [*LABELS, "--tick", "1e-12", "--window", "1e-9", "--dt", "0.004"]
GIVEN = [*FOUND, "--delays", ",".join(f"{channel}={delay}" for channel, delay in enumerate(DELAYS))]
PAIR_LINK = link_table("a", "HVDA", "HVDA", partial=True, pair="phi+")


@pytest.fixture
def bridge(tmp_path, capsys):
    """The summed table, and what was said."""

    def run(data, *options, status=0):
        (path := tmp_path / "tags").write_bytes(data.encode() if isinstance(data, str) else data)
        assert main(["bridge", "a", "--print", *options, str(path)]) == status
        out, said = capsys.readouterr()
        return sum(np.array(json.loads(line)["counts"]) for line in out.splitlines()), said

    return run


def text(line="{t},{c}\n", times=TIMES):
    return "".join(line.format(t=t, c=c, i=i) for i, (t, c) in enumerate(zip(times, CHANNELS, strict=True)))


def saved(save, *arrays, **named):
    save(file := io.BytesIO(), *arrays, **named)
    return file.getvalue()


def records(*fields):
    found = np.zeros(len(TIMES), list(fields))
    found["time"], found["channel"] = TIMES, CHANNELS
    return found


FORMS = {
    "time first": lambda: text(),
    "channel first": lambda: text("{c} {t}\n").rstrip(),
    "header": lambda: "Run 7 of 12\n\nChannel;Time (ps)\r\n" + text("{c};{t}\r\n"),
    "comments": lambda: "# channel time\n" + text("{c}\t{t} # a tag\n"),
    "row numbers": lambda: text("{i},{c},{t},0,ok\n"),
    "names": lambda: text('"CH{c}","{t}"\n'),
    "late": lambda: text(times=TIMES + 10**18),
    "scientific": lambda: text("{t:.18e} {c:.18e}\n"),
    "old Mac": lambda: text("{t},{c}\r"),
    "UTF-16": lambda: text().encode("utf-16"),
    "gzip": lambda: gzip.compress(text().encode("utf-8-sig")),
    "columns": lambda: saved(np.save, np.column_stack([CHANNELS, TIMES])),
    "rows": lambda: saved(np.save, np.array([TIMES, CHANNELS])),
    "transposed floats": lambda: saved(np.save, np.array([TIMES, CHANNELS], float).T),
    "fields": lambda: gzip.compress(saved(np.save, records(("channel", "u1"), ("flag", "S3"), ("time", ">u8")))),
    "npz": lambda: saved(np.savez, CHANNELS, TIMES),
    "npz with notes": lambda: saved(np.savez_compressed, timestamps=TIMES, channels=CHANNELS, tick=1e-12, ends=[4, 4]),
}


@pytest.mark.parametrize("form", FORMS)
def test_every_form_gives_the_same_table(bridge, form):
    table, said = bridge(FORMS[form](), *GIVEN)
    assert np.array_equal(table, TABLE)
    assert f"Read {len(TIMES):,} tags" in said


@pytest.mark.parametrize("second", [0, 1_800_000_000])
def test_decimal_seconds_lose_nothing_and_the_report_can_be_pasted(bridge, second):
    data, options = text(f"{second},{{t:012d}};{{c}}\n"), [*FOUND, "--tick", "1"]
    table, said = bridge(data, *options)
    assert np.array_equal(table, bridge(text(), *FOUND)[0])
    assert np.array_equal(table, bridge(data, *options, *re.search(r"--delays \S+", said)[0].split())[0])


def test_binary_records_need_their_layout(bridge):
    data = b"HEAD" + records(("channel", ">i4"), ("pad", "V3"), ("time", "<u8")).tobytes()
    layout = ["--layout", "channel:>i4,pad:3,time:uint64"]
    assert np.array_equal(bridge(data, *GIVEN, *layout, "--skip", "4")[0], TABLE)
    assert "state their --layout" in bridge(data, *GIVEN, status=1)[1]
    assert "--layout" in bridge(data, *FOUND, *layout, status=1)[1]
    table, said = bridge(data + b"12", *GIVEN, *layout, "--skip", "4", status=1)
    assert np.array_equal(table, TABLE)
    assert "cut short: 2 of 15 bytes" in said


@pytest.mark.parametrize(
    ("data", "words"),
    [
        (lambda: gzip.compress(text().encode())[:-200], "cut short"),
        (lambda: FORMS["columns"]()[:-200], "cut short"),
        (lambda: text() + "12x4,3\n", f"line {len(TIMES) + 1}: expected a time and a channel, not '12x4,3'"),
        (lambda: text() + text(), "runs backwards"),
    ],
)
def test_what_came_before_a_fault_is_sent(bridge, data, words):
    table, said = bridge(data(), *GIVEN, status=1)
    assert 0.95 * TABLE.sum() < table.sum() <= TABLE.sum()
    assert words in said.splitlines()[-1]


@pytest.mark.parametrize(
    ("data", "options", "words"),
    [
        ("", FOUND, "nothing in"),
        ("time,channel\n", FOUND, "nothing in"),
        ("10,20\n11,21\n12,20\n13,20\n", FOUND, "no tag is on a channel"),
        ("10,0\n20,1\n30,0\n", FOUND, "none of the measure channels"),
        ("10,11,0\n20,21,4\n30,31,0\n", FOUND, "--columns"),
        (saved(np.save, np.array([{}, {}])), FOUND, "expected times and as many channels"),
        (saved(np.save, np.array([[1.8e21, 0]] * 3)), FOUND, "not a time"),
        (saved(np.save, np.array([1e12 * np.arange(1, 4), [0, 4, 0]], "f4")), FOUND, "too coarse"),
        (b"PK\x03\x04 and no more", FOUND, "not a sound .npz"),
        ("10,0\n", LABELS, "--tick"),
        ("10,0\n", [*FOUND, "--measure", "H,V"], "each label needs its channel"),
        ("10,0\n", [*FOUND, "--measure", "H=0"], "channel 0 is named twice"),
        ("10,0\n", [*FOUND, "--layout", "time:i8"], "no field channel"),
        ("10,0\n", [*FOUND, "--delays", "9=1"], "channel 9 has a delay"),
        ("10,0\n", [], "name the channels"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_bad_input_is_refused_by_its_cause(bridge, data, options, words):
    assert words in bridge(data, *options, status=1)[1].splitlines()[-1]


def test_the_account_has_all_that_was_not_counted(bridge):
    _, said = bridge("My tags\n" + text() + "End of file\n", *FOUND, "--measure", "H=4,V=5,D=6,A=9")
    assert "Passed over 2 lines, the first being line 1, 'My tags'" in said
    assert f"no label names: {np.sum(CHANNELS == 7)} on 7" in said
    assert "no tags on channel 9 (measure A)" in said


def test_a_live_pipe_gives_batches_before_it_ends():
    command = [sys.executable, "-m", "qptd", "bridge", "a", "--print", *GIVEN, "--dt", "0.05"]
    times, channels = simulate(seconds=0.5, pairs=300, singles=0)
    with subprocess.Popen(command, stdin=subprocess.PIPE, stdout=subprocess.PIPE, text=True) as process:
        print(*map("{} {}".format, times, channels), sep="\n", file=process.stdin, flush=True)
        assert [json.loads(process.stdout.readline())["seq"] for _ in range(8)] == list(range(8))
        process.communicate()


def test_live_dates_shed_a_backlog_and_follow_a_slow_tagger(monkeypatch):
    bridge, now = EventBridge(Input("-", 1.0, live=True), ["H"], ["H"], dt=1.0), 0.0

    def events(_):
        nonlocal now
        for second in range(1000):
            now = 1e9 + max(second, 5) * (1 + 5e-5)  # the first five waited in the pipe
            yield np.array([second + 1e-6]), np.zeros(1, int), np.zeros(1, int)

    monkeypatch.setattr(bridge, "_blocks", events)
    monkeypatch.setattr("qptd.tags.bridge.time", SimpleNamespace(time=lambda: now))
    assert np.abs([batch["t"] - now for batch in bridge.batches()][5:-1]).max() < 1e-3


def test_tags_reach_the_daemon_of_a_configuration_whose_order_they_have(serve, peer, tmp_path):
    daemon, config = serve(PAIR_LINK), tmp_path / "client.toml"
    config.write_text(f'[endpoints]\ningest = "{daemon.ingest}"\n{PAIR_LINK}')
    swapped = ["--prepare", "H=0,V=1,A=3,D=2"]
    assert "H,V,D,A, not H,V,A,D" in qptd("bridge", "a", *FOUND, *swapped, "--config", config, status=1).stderr
    qptd("bridge", "a", *FOUND, "--config", config, input=text())
    assert peer(daemon).estimate(batches=3)["qber"]["Z"] < 0.03


def test_measured_tags_give_their_table_and_replay(config):
    arguments = ["bridge", "a", measured_data("kwiat-time-tags/tags.csv.gz"), "--print", "--origin", 1e9]
    arguments += ["--prepare", "H=0,V=1,A=2,D=3", "--measure", "H=4,V=5,A=6,D=7", "--tick", 260e-12, "--window", 5.2e-9]
    table = [[3957, 228, 1153, 775], [221, 3597, 928, 806], [800, 1098, 1151, 12], [1337, 982, 17, 781]]
    found, given = qptd(*arguments), qptd(*arguments, "--delays", "1=80,2=101,3=156,5=80,6=101,7=156")
    sums = [sum(np.array(json.loads(line)["counts"]) for line in run.stdout.splitlines()) for run in (found, given)]
    assert np.array_equal(sums[1], table)
    assert np.allclose(sums[0], table, rtol=0.025, atol=1)
    assert np.allclose(list(map(int, re.findall(r"\d: (-?\d+) ticks", found.stderr))), [0, 80, 101, 156] * 2, atol=2)
    assert "channel 0 (prepare H) fires twice" in found.stderr
    link = config(link_table("a", "HVAD", "HVAD", partial=True, pair="phi+"))
    last = json.loads(qptd("replay", "-", "--config", link, "--json", input=found.stdout).stdout.splitlines()[-1])
    assert last["qber"]["Z"] < 0.07


def test_a_window_that_misses_coincidences_is_warned_of():
    rng = np.random.default_rng(0)
    blurred = TIMES + rng.normal(0, 1500, len(TIMES)).astype(np.int64)
    warned = qptd("bridge", "a", *FOUND, "--print", input=text(times=blurred)).stderr
    assert "is wider than the window" in warned
    assert "than the window" not in qptd("bridge", "a", *FOUND, "--print", input=text()).stderr
