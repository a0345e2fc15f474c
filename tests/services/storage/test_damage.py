"""Damage to each file of a data folder is found, named and mended, and gives no wrong number."""

import random
import shutil

import pytest

from icepoint.times import HOUR_MS
from plants import reading
from services.accidents import T0, QuickPlant, hours
from services.feeding import receive
from support import wait_for

SENSORS = "sensor,curve,tolerance,high\nA,pt100,e1137-a,90\nB,pt100,e1137-a,90\n"


@pytest.fixture(scope="module")
def sound(tmp_path_factory):
    """Three files of history, one of withdrawn readings, a check, and live readings in a batch."""
    plant = QuickPlant(tmp_path_factory.mktemp("sound")).write(SENSORS)
    for day in (0, 10, 20):
        plant.take(f"{day}.csv", hours("AB", day, 2, step_ms=HOUR_MS // 6))
    plant.take("wrong.csv", hours("A", 5, 1))
    plant.run("withdraw", "--import", 4, "--reason", "Wrong", "--yes")
    plant.run("check", "add", "A", "--reference", 0, "--ohms", 100.01, "--time", "2026-01-02")
    live = [reading("B", 110 + n / 1000, T0 + 600 * HOUR_MS + n) for n in range(900)]
    plant.look(lambda site: receive(site, [*live, reading("A", 111.0)]))
    plant.run("backup", plant.folder / "backup.zip")
    return plant


@pytest.fixture
def copy(sound, quick):
    shutil.copytree(sound.folder, quick.folder, dirs_exist_ok=True)
    return quick.write(SENSORS)


def second_file(plant):
    return sorted(plant.data.glob("history/2*/*.parquet"))[1]


def contents(plant):
    files = (path for path in plant.data.rglob("*") if path.is_file() and path.suffix != ".lock")
    return {path: path.read_bytes() for path in files}


def spoil(path, how, chance):
    data = bytearray(path.read_bytes())
    if how == "missing":
        return path.unlink()
    if how == "zeroed page":
        size = 16384
        start = chance.randrange(0, len(data), size)
        data[start : start + size] = bytes(len(data[start : start + size]))
    elif how == "flipped bit":
        data[chance.randrange(len(data))] ^= 1
    else:
        del data[0 if how == "emptied" else chance.randrange(len(data)) :]
    return path.write_bytes(data)


def test_a_damaged_file_is_named_by_doctor_backup_and_export_and_costs_only_its_span(copy, sound):
    path = second_file(copy)
    spoil(path, "cut short", random.Random(0))
    assert path.name in copy.run("doctor", status=2).stdout
    assert path.name in copy.run("backup", copy.folder / "new.zip", status=2).stderr
    assert not (copy.folder / "new.zip").exists()
    assert path.name in copy.run("export", status=2).stderr
    assert path.name in copy.run("recompute", status=2).stderr
    assert copy.rows(status=2) == [
        r for r in sound.rows() if r["time"][:10] not in ("2026-01-11", "2026-01-12")
    ]
    assert len(copy.rows("--to", "2026-01-10")) == 576
    assert copy.json("import", copy.folder / "10.csv")["set_aside"] == 576

    said = copy.run("repair", "--yes").stdout
    assert "Lost: 576 readings of A, B, from 2026-01-11T00:00:00Z to 2026-01-12T23:50:00Z" in said
    assert list(copy.data.glob(f"damaged/*/history/*/{path.name}"))
    copy.run("backup", copy.folder / "new.zip")
    assert copy.json("import", copy.folder / "10.csv")["stored"] == 576
    assert copy.rows() == sound.rows()
    assert copy.rows("--rollup", "hourly", "--to", "2026-01-23") == sound.rows(
        "--rollup", "hourly", "--to", "2026-01-23"
    )


def test_the_service_runs_on_through_a_late_reading_and_raises_storage(copy, broker):
    second_file(copy).unlink()
    copy.write(SENSORS, broker=broker).start()
    stored = copy.counts()["stored"]
    broker.publish([reading("A", 110.0, T0 + 241 * HOUR_MS + 5), reading("A", 112.0)])
    copy.wait_for_counts(stored=stored + 1, set_aside=1)
    wait_for(lambda: ("icepoint", "storage") in copy.open_alerts())
    assert "in use" in copy.run("repair", "--yes", status=2).stderr
    copy.stop()
    assert (
        "Nothing is lost"
        in copy.run("repair", "--from", copy.folder / "backup.zip", "--yes").stdout
    )
    assert ("icepoint", "storage") not in copy.alerts()
    assert copy.json("reprocess")["stored"] == 1


def test_emptied_records_stop_start_up_untouched_and_come_back_from_files_and_backup(copy, sound):
    copy.take("later.csv", hours("A", 30, 1))
    copy.run("withdraw", "--import", 1, "--reason", "Wrong", "--yes")
    readings, rollups = copy.rows(), copy.rows("--rollup", "hourly")
    (copy.data / "records.sqlite").write_bytes(b"")
    before = contents(copy)
    for command in ("run", "status"):
        assert "records.sqlite is missing or empty" in copy.run(command, status=2).stderr
    assert contents(copy) == before

    said = copy.run("repair", "--from", copy.folder / "backup.zip", "--yes").stdout
    assert "since the backup" in said
    assert (copy.rows(), copy.rows("--rollup", "hourly")) == (readings, rollups)
    assert len(copy.json("check", "list")) == 1
    assert copy.json("status")["counts"]["stored"] == len(readings)


def test_records_that_were_replaced_by_older_ones_lose_no_file(copy):
    shutil.copy(copy.data / "records.sqlite", copy.folder / "old.sqlite")
    copy.take("later.csv", hours("A", 30, 1))
    readings = copy.rows()
    shutil.copy(copy.folder / "old.sqlite", copy.data / "records.sqlite")
    assert "lost its newest writes" in copy.run("doctor", status=2).stdout
    assert "the newest readings" in copy.run("repair", "--yes").stdout
    assert copy.rows() == readings
    assert copy.take("again.csv", hours("A", 50, 1))["id"] > 5


def test_a_stray_file_of_readings_is_named_and_listed_again(copy):
    readings, name = copy.rows(), second_file(copy).name
    copy.look(lambda site: site.db.execute("DELETE FROM segment WHERE file LIKE ?", (f"%{name}",)))
    assert "576 readings that the records do not list" in copy.run("doctor", status=2).stdout
    copy.run("repair", "--yes")
    assert copy.rows() == readings


def test_a_backup_of_damaged_data_is_not_restored(sound, quick, tmp_path):
    shutil.unpack_archive(sound.folder / "backup.zip", tmp_path / "zip")
    path = sorted((tmp_path / "zip").glob("data/history/2*/*.parquet"))[0]
    spoil(path, "flipped bit", random.Random(0))
    bad = shutil.make_archive(tmp_path / "bad", "zip", tmp_path / "zip")
    assert path.name in quick.write(SENSORS).run("restore", bad, status=2).stderr
    assert not contents(quick)


def test_a_restore_says_what_influxdb_has_and_gives_no_id_again(copy, bucket):
    copy.write(SENSORS, bucket=bucket).take("later.csv", hours("A", 30, 1, lambda *_: 40))
    add = "check", "add", "B", "--reference", 0, "--ohms"
    later = copy.json(*add, 100.02)
    copy.run("refill")
    shutil.rmtree(copy.data)
    said = copy.run("restore", copy.folder / "backup.zip").stdout
    for words in ("24 readings of A", "1 checks (B at", "100.02 Ω", "alerts (A high"):
        assert words in said
    assert "24 readings of A" in copy.warnings()
    assert copy.json(*add, 100.03)["id"] > later["id"]


def damages():
    chance = random.Random(12)
    for file in ("records.sqlite", "journal.sqlite", "history/2*/*", "history/withdrawn/*"):
        pages = {"records.sqlite": 8, "journal.sqlite": 3}.get(file, 0)
        # SQLite has no checksums of its own, so a flipped bit in a number there cannot be seen.
        kinds = [
            "cut short",
            "emptied",
            "missing",
            *(["zeroed page"] * pages or ["flipped bit"] * 2),
        ]
        yield from ((file, how, chance.randrange(1000)) for how in kinds)


@pytest.fixture(scope="module")
def truth(sound):
    rollups = sound.rows("--rollup", "hourly", "--to", "2026-01-23")
    return sound.rows(), sound.json("check", "list"), rollups


@pytest.mark.slow
@pytest.mark.parametrize(("file", "how", "seed"), list(damages()))
def test_no_damage_gives_a_traceback_or_a_wrong_number(copy, truth, file, how, seed):
    chance = random.Random(seed)
    spoil(chance.choice(sorted(copy.data.glob(file))), how, chance)
    right, checks, rollups = truth

    is_found = "fault   storage" in copy.run("doctor", status=(0, 2)).stdout
    rows = copy.rows(status=(0, 2))
    assert {tuple(row.values()) for row in rows} <= {tuple(row.values()) for row in right}
    assert is_found or rows == right
    assert copy.run("backup", copy.folder / "new.zip", status=(0, 2)).status == 2 * is_found
    for command in (["status"], ["alerts"], ["check", "list"], ["recompute"], ["imports"]):
        copy.run(*command, status=(0, 2))

    copy.run("repair", "--yes", *("--from", copy.folder / "backup.zip") * (seed % 3 > 0))
    assert "fault   storage" not in copy.run("doctor", status=(0, 2)).stdout
    rows = copy.rows()
    if seed % 3:
        assert rows == right
        assert copy.json("check", "list") == checks
    assert {tuple(row.values()) for row in rows} <= {tuple(row.values()) for row in right}
    assert all(row in rollups for row in copy.rows("--rollup", "hourly", "--to", "2026-01-23"))


def test_no_correction_deletes_what_only_influxdb_has_after_a_restore(copy, bucket):
    copy.write(SENSORS, bucket=bucket).run("refill")
    copy.run("backup", copy.folder / "sent.zip")
    copy.write("sensor,curve,formerly\nTT-1,pt100,A\nB,pt100,\n", bucket=bucket)
    copy.take("later.csv", hours("A", 30, 1))
    copy.run("check", "add", "TT-1", "--reference", 0, "--ohms", 100.02)
    copy.run("refill")
    before = bucket.count(), bucket.count("check", "ohms"), bucket.count("hourly", "count")
    shutil.rmtree(copy.data)
    assert "24 readings of TT-1" in copy.run("restore", copy.folder / "sent.zip").stdout
    copy.run("refill")
    assert (
        bucket.count(),
        bucket.count("check", "ohms"),
        bucket.count("hourly", "count"),
    ) == before


def test_lost_records_do_not_mix_two_sensors_that_had_one_tag_and_a_later_backup_fills_them(copy):
    copy.write("sensor,curve,formerly\nTT-1,pt100,A\nB,pt100,\n").run("status")
    copy.write("sensor,curve\nTT-1,pt100\nB,pt100\nA,pt100\n").take(
        "new.csv", hours("A", 0, 1, lambda *_: 9)
    )
    readings = copy.rows()
    (copy.data / "records.sqlite").write_bytes(b"")
    copy.run("repair", "--yes")
    copy.run("repair", "--yes", "--from", copy.folder / "backup.zip")
    assert copy.rows() == readings
    assert [each["sensor"] for each in copy.json("check", "list")] == ["TT-1"]


def test_another_plants_backup_mends_nothing(copy, tmp_path):
    other = QuickPlant(tmp_path / "other").write(SENSORS)
    other.run("backup", tmp_path / "other.zip")
    said = copy.run("repair", "--yes", "--from", tmp_path / "other.zip", status=2).stderr
    assert "another data folder" in said


def test_a_lost_folder_is_restored_even_after_a_command_has_made_a_blank_one(copy):
    readings, backup = copy.rows(), copy.folder / "backup.zip"
    shutil.rmtree(copy.data)
    assert copy.rows() == []
    assert "icepoint restore" in copy.run("repair", "--yes", "--from", backup, status=2).stderr
    copy.run("restore", backup)
    assert copy.rows() == readings


def test_a_backup_brings_back_nothing_that_was_withdrawn_since(copy):
    span = "--from", "2026-01-01T05:30Z", "--to", "2026-01-01T15:30Z"
    copy.run("withdraw", "--sensor", "A", *span, "--reason", "On the bench", "--yes")
    readings = copy.rows("--sensor", "A", "--to", "2026-01-03")
    shutil.rmtree(copy.data / "history")
    copy.run("repair", "--yes", "--from", copy.folder / "backup.zip")
    assert copy.rows("--sensor", "A", "--to", "2026-01-03") == readings


def test_a_day_that_is_imported_again_after_a_restore_and_a_move_is_in_influxdb_once(quick, bucket):
    quick.write("sensor,area,curve\nA,north,pt100\n", bucket=bucket)
    quick.take("first.csv", hours("A", 0, 1))
    quick.run("backup", quick.folder / "backup.zip")
    quick.take("second.csv", hours("A", 1, 1))
    quick.run("refill")
    shutil.rmtree(quick.data)
    quick.run("restore", quick.folder / "backup.zip")
    quick.write("sensor,area,curve\nA,south,pt100\n", bucket=bucket)
    quick.run("refill")
    quick.take("second.csv", hours("A", 1, 1))
    quick.run("refill")
    counts = bucket.query("SELECT count(celsius) FROM reading GROUP BY area")
    assert {row["area"]: row["count"] for row in counts} == {"south": 48}
