"""Other hands on the store: deleting, reading and damaging it."""

import json
import os
import shutil
import sqlite3
import subprocess
import sys
from contextlib import closing

import pytest

from qptd import InputError, replay
from qptd.service.child import FREE_PORTS, ChildDaemon
from tests.support import (
    LINK,
    Peer,
    batch,
    eventually,
    execute,
    kill,
    link_table,
    logged,
    metric,
    qptd,
    reload,
    starting_with,
)

ROWS = 600  # of each link


def numbers_in(text, link="a"):
    return [line["seq"] for line in map(json.loads, text.splitlines()) if line["link"] == link and "seq" in line]


@pytest.mark.parametrize(
    "harm",
    [
        shutil.rmtree,
        lambda state: state.rename(state.with_name("moved")),
        lambda state: (state / "qptd.sqlite").unlink(),
        lambda state: (state / "qptd.sqlite-wal").unlink(),
    ],
    ids=["deleted", "moved", "database", "log"],
)
def test_a_store_that_goes_from_under_the_daemon_is_named_and_written_again(serve, peer, config, tmp_path, harm):
    one = peer(daemon := serve())
    assert all(one.ask(batch(seq))["ok"] for seq in range(5))
    harm(tmp_path / "state")
    reply = one.ask(batch(5))
    assert reply["ok"] or (reply["counted"] and "deleted or moved" in reply["error"])
    eventually(lambda: one.ask(batch(5))["ok"])
    assert metric(daemon, "qptd_storage_restorations_total") == 1
    assert eventually(lambda: logged(daemon, "storage_restored"))
    assert "another daemon is using" in qptd("serve", "--config", config(), status=1).stderr
    assert one.ask(batch(6))["ok"]
    kill(daemon)
    assert numbers_in(qptd("export", tmp_path / "state").stdout) == list(range(7))
    assert peer(serve()).estimate()["batches"] == 7


def test_a_store_that_was_replaced_is_left_alone_and_nothing_is_promised(serve, peer, tmp_path):
    one, path = peer(serve()), tmp_path / "state" / "qptd.sqlite"
    assert one.ask(batch(0))["ok"]
    (other := tmp_path / "other").write_bytes(b"someone's backup")
    other.replace(path)
    assert not one.ask(batch(1))["ok"]
    eventually(lambda: "replaced by another file" in one.ask(batch(1))["error"])
    assert path.read_bytes() == b"someone's backup"
    path.unlink()
    eventually(lambda: one.ask(batch(1))["ok"])
    assert numbers_in(qptd("export", path).stdout) == [0, 1]


def test_a_daemon_that_stops_while_displaced_saves_its_store_beside_the_other(serve, peer, tmp_path):
    daemon = serve()
    assert peer(daemon).ask(batch())["ok"]
    (other := tmp_path / "other").write_bytes(b"someone's backup")
    other.replace(tmp_path / "state" / "qptd.sqlite")
    assert reload(daemon)  # which needs no store
    daemon.stop()
    assert numbers_in(qptd("export", eventually(lambda: logged(daemon, "storage_lost"))[0]["saved_as"]).stdout) == [0]


def test_a_store_that_is_overwritten_in_place_is_noticed_but_an_outside_vacuum_is_borne(serve, peer, tmp_path):
    one, path = peer(serve()), tmp_path / "state" / "qptd.sqlite"
    backup = path.read_bytes()
    assert all(one.ask(batch(seq, padding="x" * 500_000))["ok"] for seq in range(20))
    execute(path, "VACUUM")
    execute(path, "PRAGMA wal_checkpoint(TRUNCATE)")
    assert one.ask(batch(20))["ok"]
    path.write_bytes(backup)
    assert [one.ask(batch(seq))["ok"] for seq in (21, 22, 0)] == [False] * 3


def test_a_deleted_lock_is_taken_again(serve, config, tmp_path):
    serve()
    (lock := tmp_path / "state" / "lock").unlink()
    eventually(lambda: lock.exists() and lock.read_text())
    assert "another daemon is using" in qptd("serve", "--config", config(), status=1).stderr


def test_a_log_that_an_outside_reader_makes_grow_is_measured_and_shrinks_afterwards(serve, peer, tmp_path):
    one, path = peer(daemon := serve()), tmp_path / "state" / "qptd.sqlite"
    with closing(sqlite3.connect(path, isolation_level=None)) as reader:
        reader.execute("BEGIN")
        reader.execute("SELECT count(*) FROM batches").fetchall()
        assert all(one.ask(batch(seq, padding="x" * 500_000))["ok"] for seq in range(80))
        size = os.path.getsize(f"{path}-wal")
        eventually(lambda: metric(daemon, "qptd_storage_size_bytes") >= size > 40e6)
        assert metric(daemon, "qptd_storage_log_bytes") >= size
        assert eventually(lambda: logged(daemon, "storage_log_growing"))
    eventually(lambda: metric(daemon, "qptd_storage_log_bytes") == os.path.getsize(f"{path}-wal") < 9e6)


@pytest.fixture(scope="module")
def filled(tmp_path_factory):
    directory = tmp_path_factory.mktemp("filled")
    (directory / "qptd.toml").write_text(FREE_PORTS + LINK + link_table("b"))
    with ChildDaemon(directory / "qptd.toml") as daemon, closing(Peer(daemon)) as one:
        assert all(one.ask(batch(seq, link=link, note="x" * 300))["ok"] for seq in range(ROWS) for link in "ab")
    return directory / "state"


@pytest.fixture
def store(filled, tmp_path):
    """A database with a row for each batch, of two links in turn."""
    return shutil.copytree(filled, tmp_path / "state") / "qptd.sqlite"


@pytest.mark.parametrize(
    ("deleted", "options", "whole"),
    [(900, [], False), (2 * ROWS, [], False), (900, ["--until", 1030], False), (900, ["--until", 1009], True)],
    ids=["a hole", "the end", "the end of a selection", "beyond a selection"],
)
def test_an_export_that_retention_overtakes_says_so_and_fails(store, tmp_path, deleted, options, whole):
    command = [sys.executable, "-m", "qptd", "export", store, *map(str, options)]
    short_pages = starting_with("from qptd.storage import archive; archive._PAGE_ROWS = 200", tmp_path)
    with subprocess.Popen(
        command, stdout=subprocess.PIPE, stderr=subprocess.PIPE, text=True, env=short_pages
    ) as export:
        first = export.stdout.readline()  # its first page is more than the pipe holds, so it waits there
        execute(store, f"DELETE FROM batches WHERE id <= {deleted}")
        numbers, said = numbers_in(first + export.stdout.read()), export.stderr.read()
    if whole:
        assert (export.returncode, numbers) == (0, list(range(91)))
        return
    assert export.returncode == 1
    assert numbers == [*range(100), *range(deleted // 2, 0 if options else ROWS)]
    assert (
        f"{(301 if options else deleted // 2) - 100} batches of link 'a' after t = 1009.9" in said
        and "retention" in said
    )


def test_a_hole_that_the_store_had_all_along_is_named_but_is_no_failure(store):
    execute(store, "DELETE FROM batches WHERE id BETWEEN 101 AND 120")
    assert "10 batches of link 'a' after t = 1004.9 and before t = 1006 were counted" in qptd("export", store).stderr
    assert "counted" not in qptd("export", store, "--since", 1007).stderr


@pytest.mark.parametrize(
    ("change", "seq"),
    [("frames = x'00'", 0), ("crc = crc + 1", 250), ("frames = 7", ROWS - 1), ("configuration = 99", 250)],
)
def test_a_damaged_row_costs_an_export_that_row_alone(store, tmp_path, change, seq):
    execute(store, f"UPDATE batches SET {change} WHERE id = {2 * seq + 1}")
    said = qptd("export", store, "-o", output := tmp_path / "run.jsonl", status=1).stderr
    assert f"row {2 * seq + 1} is damaged" in said and "counted" not in said and "deleted" not in said
    assert numbers_in(output.read_text()) == [other for other in range(ROWS) if other != seq]
    assert numbers_in(output.read_text(), "b") == list(range(ROWS))


def test_an_export_with_damage_does_not_replace_an_earlier_one(store, tmp_path):
    qptd("export", store, "-o", output := tmp_path / "run.jsonl")
    execute(store, "UPDATE batches SET crc = 0 WHERE id > 10")
    assert "incomplete-run.jsonl" in qptd("export", store, "-o", output, status=1).stderr
    assert [len(numbers_in(path.read_text())) for path in (output, tmp_path / "incomplete-run.jsonl")] == [ROWS, 5]


def test_a_damaged_page_costs_only_its_rows_and_a_replay_can_pass_over_it(store):
    content, size = bytearray(store.read_bytes()), execute(store, "PRAGMA page_size")[0][0]
    start = content.index(execute(store, "SELECT frames FROM batches WHERE id = 601")[0][0]) // size * size
    content[start : start + size] = bytes(size)
    store.write_bytes(content)
    result = qptd("export", store, status=1)
    assert result.stderr.count("are damaged") == 1
    assert ROWS - 5 <= len(numbers := numbers_in(result.stdout)) < ROWS and numbers[-1] == ROWS - 1
    with pytest.raises(InputError, match="are damaged"):
        list(replay(store))
    assert f"batches {len(numbers)}" in qptd("replay", store, "--link", "a", "--skip-bad").stdout
