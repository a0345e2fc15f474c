"""The short cuts for large work, each against the long way."""

from collections import defaultdict
from contextlib import closing
from types import SimpleNamespace

import numpy as np
import polars as pl
import pytest

from icepoint.rollups import MERGES, summarise_hours
from icepoint_ingest.logs.spool import Spool
from icepoint_services.config.clock import now_ms
from icepoint_services.monitoring.conversion import folding, imports, intake
from icepoint_services.monitoring.conversion.pipeline import open_pipeline
from icepoint_services.plant.site import Site
from icepoint_services.storage import arrays, history
from icepoint_services.storage.assessment.inputs import read_hours
from icepoint_services.storage.database import POSITION
from icepoint_services.storage.imports import read_imports
from icepoint_services.storage.latest import read_latest
from icepoint_services.storage.rollups import add_hours
from plants import PlantFolder, reading
from services.feeding import fates, receive, rows, stored

HOUR, START = 3_600_000, 1_700_000_000_000 // 3_600_000 * 3_600_000
SENSORS = "sensor,curve\nTT-2,pt100\nTT-10,pt100\nTT-1,pt100\n"
TAGS = ["TT-1", "TT-10", "TT-2"]


@pytest.fixture
def site(plant):
    with Site.open(plant.write(SENSORS).config) as opened:
        yield opened


def scattered(count):
    """Readings over 200 hours, a tenth of them bad and a tenth under check."""
    random = np.random.default_rng(count)
    return pl.DataFrame(
        {
            "sensor": random.choice(TAGS, count),
            "time_ms": START + random.choice(200 * HOUR, count, replace=False),
            "microcelsius": random.integers(-(10**8), 10**8, count),
            "quality": random.choice([0, 1, 32], count, p=[0.8, 0.1, 0.1]).astype(np.uint8),
        }
    ).with_columns(pl.when(pl.col("quality") != 1).then("microcelsius"))


def one_by_one(readings):
    hours = defaultdict(list)
    for tag, time_ms, value, quality in readings.rows():
        hours[tag, time_ms // HOUR * HOUR].append((time_ms, value, quality))
    for key, own in sorted(hours.items()):
        good = [(time_ms % HOUR, value) for time_ms, value, _ in own if value is not None]
        values = [value for _, value in good]
        counts = len(good), len(own) - len(good), sum(each[2] == 32 for each in own)
        extremes = min(values, default=None), max(values, default=None)
        times_ms = sum(offset for offset, _ in good), max(each[0] for each in own)
        yield *key, *counts, sum(values), *extremes, *times_ms


@pytest.mark.parametrize("count", [0, 1, 400, 5000])
@pytest.mark.parametrize("order", [["sensor", "time_ms"], ["time_ms"], ["sensor", "quality"]])
def test_hours_are_summed_and_stored_alike_in_any_order(site, count, order):
    readings = scattered(count).sort(order)
    expected = list(one_by_one(readings))
    assert sorted(summarise_hours(readings).rows()) == expected
    for half in (readings[::2], readings[1::2]):
        add_hours(site.db, summarise_hours(half))
    sql = f"SELECT sensor, hour_ms, {', '.join(MERGES)} FROM hourly ORDER BY 1, 2"
    assert [row[:] for row in site.db.execute(sql)] == expected


def test_drift_reads_lone_readings_as_it_reads_any_hour(site):
    first = pl.DataFrame({"sensor": TAGS, "time_ms": START - 5, "microcelsius": 7, "quality": 0})
    readings = pl.concat([scattered(400), first], how="vertical_relaxed")
    add_hours(site.db, summarise_hours(readings))
    expected = [(*row[:3], *row[4:]) for row in one_by_one(readings)]
    assert sorted(read_hours(site.db, TAGS, 0, now_ms()).rows()) == expected
    own = [row for row in expected if row[0] == "TT-10"]
    assert sorted(read_hours(site.db, ["TT-10"], 0, now_ms()).rows()) == own


def test_drift_reads_its_own_hours_of_a_plant_that_grew(site):
    scans = [(TAGS, START), ([*TAGS, *(f"New-{n}" for n in range(50))], START + HOUR)]
    readings = pl.concat(
        pl.DataFrame({"sensor": tags, "time_ms": time_ms, "microcelsius": 7, "quality": 0})
        for tags, time_ms in scans
    ).cast({"microcelsius": pl.Int64})
    add_hours(site.db, summarise_hours(readings))
    expected = [(*row[:3], *row[4:]) for row in one_by_one(readings) if row[0] in TAGS]
    for to_ms in (START + 2 * HOUR, now_ms()):
        assert sorted(read_hours(site.db, TAGS, START // HOUR * HOUR, to_ms).rows()) == expected


def test_an_import_stores_the_same_in_parts_and_through_the_journal(site, tmp_path, monkeypatch):
    times_ms = range(START, START + 100 * HOUR, HOUR // 3)
    log = pl.concat(rows(tag, times_ms, 110.0 + n) for n, tag in enumerate([*TAGS, "TT-9"]))
    log = pl.concat([log, log[::7]]).sample(fraction=1, shuffle=True, seed=1)
    log = log.with_columns(origin=pl.int_range(len(log)))
    with Site.open(PlantFolder(tmp_path / "other").write(SENSORS).config) as other:
        with closing(other.history.open_journal()) as journal:
            whole = log.with_columns(received_ms=now_ms(), source=pl.lit("log.csv"), import_id=1)
            journal.append(intake.IMPORT, len(log), "job", intake.pack_rows(whole))
        imports.settle(other)
        monkeypatch.setattr(imports, "_PART_ROWS", 250)
        monkeypatch.setattr(folding, "_SEAL_ROWS", 100)
        imports.import_readings(site, log.iter_slices(90), "log.csv")
        assert len(site.history.segments()) > 3
        assert stored(site).equals(stored(other))
        assert fates(site) == fates(other) == (900, 129, 343)
        hours = [read_hours(each.db, TAGS, 0, now_ms()).rows() for each in (site, other)]
        assert sorted(hours[0]) == sorted(hours[1])


def test_a_file_is_known_again_whatever_blocks_it_was_read_in(site):
    good = rows("TT-1", range(START, START + 6 * HOUR, HOUR), 110.0)
    good = good.with_columns(reason=pl.lit(None, pl.String))
    bad = good.clear(1).with_columns(origin=pl.lit(9, pl.Int64), reason=pl.lit("It is cut off."))
    for blocks in ([good, bad], [good[:2], bad, good[2:]], [good], [good[1:], bad]):
        imports.import_readings(site, blocks, "log.csv")
    whole, in_blocks, *others = (each.digest for each in read_imports(site.db))
    assert whole == in_blocks
    assert whole not in others


def test_the_newest_readings_follow_batches_folds_and_a_rollback(site, monkeypatch):
    monkeypatch.setattr(history, "_RUN_ROWS", 1)

    def newest():
        return dict(read_latest(site.history).select("sensor", "ohms").rows())

    at_ms = now_ms()
    receive(site, [reading("TT-1", 101.0, at_ms - 3000), reading("TT-2", 102.0, at_ms - 3000)])
    assert newest() == {"TT-1": 101.0, "TT-2": 102.0}
    site.db.execute("BEGIN")
    undone = site.history.batches(0).with_columns(time_ms=pl.lit(at_ms, pl.Int64), ohms=150.0)
    site.history.append(undone, at_ms, imported=False)
    assert newest()["TT-1"] == 150.0
    site.db.rollback()
    receive(site, [reading("TT-1", 103.0, at_ms - 2000), reading("TT-2", 99.0, at_ms - 4000)])
    assert newest() == {"TT-1": 103.0, "TT-2": 102.0}
    with open_pipeline(site.config, site.plant) as pipeline:
        pipeline.upkeep.fold()
    receive(site, [reading("TT-10", 104.0, at_ms)])
    assert newest() == {"TT-1": 103.0, "TT-2": 102.0, "TT-10": 104.0}


def test_the_checks_go_on_from_a_state_in_pieces(site, monkeypatch):
    def restarted():
        with open_pipeline(site.config, site.plant) as pipeline:
            pipeline.upkeep.fold()
            pipeline.upkeep.settle(site.db.counter(POSITION))
        pieces = list(arrays.load_arrays(site.db, "signals"))
        times_ms = {
            t: ms for each in pieces for t, ms in zip(each["tags"], each["newest_ms"], strict=True)
        }
        return len(pieces), times_ms

    times_ms = {tag.encode(): now_ms() - 1000 * n for n, tag in enumerate(TAGS)}
    receive(site, [reading(tag.decode(), 101.0, at_ms) for tag, at_ms in times_ms.items()])
    for piece_rows, count in ((1, 3), (2, 2), (10, 1)):
        monkeypatch.setattr(arrays, "_PIECE_ROWS", piece_rows)
        assert restarted() == (count, times_ms)


def test_the_spool_gives_up_before_it_fills_its_disk(monkeypatch):
    spool, frame = Spool(), rows("TT-1", range(1000), 100.0)
    spool.add(frame, "note")
    assert [(each.equals(frame), note) for each, note in spool] == [(True, "note")]
    # A real disk cannot be made this full here.
    monkeypatch.setattr("shutil.disk_usage", lambda _: SimpleNamespace(free=100_000))
    spool.add(frame, "note")
    assert not spool.whole
