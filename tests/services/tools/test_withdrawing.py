"""Taking wrong readings out, and random lives of a plant that must end as a fresh one would."""

import random
import shutil

import pytest

from icepoint.times import DAY_MS, HOUR_MS, format_time
from icepoint_services.storage import imports, withdrawals
from servers import Bucket, InfluxServer
from services.accidents import T0, QuickPlant, hours
from support import wait_for

SENSORS = "sensor,curve,tolerance,group,high\n" + "".join(
    f"{t},pt100,e1137-a,vat,90\n" for t in "ABC"
)


def withdraw(plant, *arguments):
    return plant.json("withdraw", *arguments, "--reason", "Wrong probe", "--by", "ana", "--yes")


def state(plant):
    kept = ("sensor", "kind", "raised_at", "cleared_at")
    status = ("sensor", "time", "celsius", "verdict", "error_kelvin", "alerts")
    return {
        "readings": plant.rows(),
        "hourly": plant.rows("--rollup", "hourly"),
        "alerts": sorted(str([each[k] for k in kept]) for each in plant.json("alerts", "--all")),
        "status": [[each[k] for k in status] for each in plant.json("status")["sensors"]],
        "stored": plant.json("status")["counts"]["stored"],
    }


def in_influxdb(bucket):
    fields = {
        "reading": "*",
        "hourly": "sensor, area, count, mean_celsius",
        "daily": "*",
        "calibration": "*",
    }
    return {
        name: sorted(map(str, bucket.query(f'SELECT {wanted} FROM "{name}"')))
        for name, wanted in fields.items()
    }


def test_a_wrong_file_leaves_everything_and_the_right_one_then_imports(quick, bucket, tmp_path):
    quick.write(SENSORS, bucket=bucket).take("first.csv", hours("ABC", 0, 20))
    quick.take("peers.csv", hours("BC", 20, 10))
    wrong = quick.take("wrong.csv", hours("A", 20, 10, lambda *_: 35))
    assert quick.take("right.csv", hours("A", 20, 10))["set_aside"] == 240
    assert ("A", "high") in quick.alerts()
    quick.run("refill")

    assert (
        "Nothing was changed"
        in quick.run("withdraw", "--import", wrong["id"], "--reason", "x").stdout
    )
    done = withdraw(quick, "--import", wrong["id"])
    assert (done["withdrawn"], done["influxdb"]) == (240, "InfluxDB is corrected too.")
    assert not quick.alerts("--all")
    assert bucket.count() == 1920
    assert not bucket.query('SELECT * FROM "alert"')
    assert not bucket.query('SELECT * FROM "hourly" WHERE max_celsius > 70')
    listed = quick.json("imports")[2]
    assert (listed["file"], listed["withdrawn_by"], listed["withdrawn_because"]) == (
        "wrong.csv",
        "ana",
        "Wrong probe",
    )
    assert len(quick.rows("--withdrawn")) == 240
    assert "withdrawn by ana" in quick.run("changes", "A").stdout
    assert (
        "withdrawn already"
        in quick.run("withdraw", "--import", wrong["id"], "--reason", "x", status=2).stderr
    )

    assert quick.json("import", quick.folder / "right.csv")["stored"] == 240
    assert quick.json("status")["counts"]["set_aside"] == 0
    fresh = QuickPlant(tmp_path / "fresh").write(SENSORS)
    fresh.take("all.csv", hours("ABC", 0, 30))
    assert state(quick) == state(fresh)


def test_a_stretch_of_one_sensor_is_withdrawn_under_a_running_service(quick, bucket):
    quick.write(SENSORS, bucket=bucket).take("log.csv", hours("AB", 0, 1, step_ms=HOUR_MS // 4))
    quick.start()
    wait_for(lambda: bucket.count() == 192)
    span = "--from", "2026-01-01T10:30Z", "--to", "2026-01-01T12:00Z"
    assert withdraw(quick, "--sensor", "A", *span)["withdrawn"] == 6
    counts = {
        row["time"][11:13]: row["count"]
        for row in quick.rows("--sensor", "A", "--rollup", "hourly")
    }
    assert (counts["10"], counts.get("11"), counts["12"]) == ("2", None, "4")
    wait_for(lambda: (bucket.count(), bucket.count("hourly", "count")) == (186, 47))


def test_what_another_file_brought_too_stays_but_not_for_the_same_file_twice(quick):
    quick.write(SENSORS).take("first.csv", hours("A", 0, 2))
    quick.run("import", quick.folder / "first.csv")
    second = quick.take("second.csv", hours("A", 1, 2))
    assert withdraw(quick, "--import", 1)["withdrawn"] == 24
    assert quick.rows()[0]["time"] == format_time(T0 + DAY_MS)
    assert withdraw(quick, "--import", second["id"])["withdrawn"] == 48
    assert quick.sensor("A")["time"] is None


def test_the_part_that_an_interrupted_import_stored_is_pointed_out(quick, monkeypatch):
    def interrupt(*_):
        raise KeyboardInterrupt

    quick.write(SENSORS).take("log.csv", hours("B", 0, 1))
    (quick.folder / "log.csv").write_text("time,sensor,ohms\n2026-01-01T00:00:00Z,A,110\n")
    with monkeypatch.context() as patch:
        patch.setattr(imports, "finish", interrupt)
        quick.run("import", quick.folder / "log.csv", status=130)
    quick.take("log.csv", hours("A", 1, 1))
    (warning,) = withdraw(quick, "--import", 3)["warnings"]
    assert warning.startswith("Import 2 of ")
    assert warning.endswith("was not finished, and holds 1 more. Withdraw it too.")
    assert not withdraw(quick, "--import", 2)["warnings"]


def test_an_unfinished_try_at_a_file_keeps_none_of_its_readings_in_history(quick, monkeypatch):
    def interrupt(*_):
        raise KeyboardInterrupt

    quick.write(SENSORS).take("log.csv", hours("A", 0, 2))
    (quick.folder / "other.csv").write_text(
        "".join((quick.folder / "log.csv").read_text().splitlines(keepends=True)[:6])
    )
    with monkeypatch.context() as patch:
        patch.setattr(imports, "finish", interrupt)
        for name in ("log.csv", "log.csv", "other.csv"):
            quick.run("import", quick.folder / name, status=130)
    assert withdraw(quick, "--import", 1)["withdrawn"] == 43
    assert len(quick.rows()) == 5


@pytest.mark.parametrize(
    ("listed_before", "row"), [(False, "D,pt100,"), (True, "D,pt100,"), (True, "Z,pt100,D")]
)
def test_what_a_grown_log_set_aside_too_outlasts_its_first_import(quick, listed_before, row):
    def list_the_sensor():
        quick.write(f"sensor,curve,channel\n{row}\n").run("reprocess")

    quick.write(SENSORS).take("log.csv", hours("D", 0, 1))
    quick.take("log.csv", [*hours("D", 0, 0.5), *hours("D", 1, 1)])
    if listed_before:
        list_the_sensor()
    withdraw(quick, "--import", 1)
    if not listed_before:
        list_the_sensor()
    assert len(quick.rows()) == 12 + 24
    assert withdraw(quick, "--import", 2)["withdrawn"] == 36


def test_an_interrupted_withdrawal_is_finished_by_the_next_command(quick, monkeypatch):
    quick.write(SENSORS).take("log.csv", hours("A", 0, 2, lambda *_: 40))

    def interrupt(*_):
        raise KeyboardInterrupt

    with monkeypatch.context() as patch:
        patch.setattr(withdrawals, "finish", interrupt)
        quick.run("withdraw", "--import", 1, "--reason", "x", "--yes", status=130)
    assert not quick.alerts("--all")
    assert not quick.rows("--rollup", "hourly")
    assert quick.json("status")["counts"]["withdrawn"] == 48


@pytest.mark.slow
def test_where_influxdb_may_not_delete_it_is_said(quick, tmp_path):
    with InfluxServer(tmp_path / "influxdb", "auth-enabled = true\n") as server:
        admin = Bucket(server.url, auth=("admin", "secret"))
        admin.series("CREATE USER admin WITH PASSWORD 'secret' WITH ALL PRIVILEGES")
        admin.create()
        admin.series("CREATE USER reader WITH PASSWORD 'secret'")
        admin.series(f'GRANT WRITE ON "{admin.name}" TO reader')
        login = {"username": "reader", "password": "secret"}
        quick.write(SENSORS, bucket=admin, influxdb=login).take("log.csv", hours("A", 0, 1))
        quick.run("refill")
        admin.series(f'REVOKE WRITE ON "{admin.name}" FROM reader')
        assert "InfluxDB still has points" in withdraw(quick, "--import", 1)["influxdb"]
        assert "InfluxDB still has points" in quick.warnings()


class Life:
    """What a plant has been told, kept apart from what it made of that."""

    def __init__(self, plant, bucket, seed):
        self.plant, self.bucket, self.random = plant, bucket, random.Random(seed)
        self.tags = {probe: [probe] for probe in "ABC"}
        self.areas = dict.fromkeys("ABC", "dairy")
        self.certificates, self.files, self.saved, self.count = {}, {}, None, 0
        self.write(plant, bucket)

    def write(self, plant, bucket):
        sensors = "sensor,formerly,channel,area,curve,tolerance,group\n" + "".join(
            f"{tags[-1]},{';'.join(tags[:-1])},ch{probe},{self.areas[probe]},pt100,e1137-a,vat\n"
            for probe, tags in self.tags.items()
        )
        certificates = "sensor,valid_from,curve,r0\n" + "".join(
            f"{self.tags[probe][-1]},{format_time(T0 + day * DAY_MS)},cvd,{r0}\n"
            for (probe, day), r0 in self.certificates.items()
        )
        return plant.write(sensors, certificates, bucket=bucket)

    def load(self):
        self.count += 1
        probes = self.random.sample(["chA", "chB", "chC"], self.random.randint(1, 3))
        first, days = self.random.randrange(20) + 0.5 * (self.count % 2), self.random.randint(1, 9)
        readings = list(hours(probes, first, days, step_ms=HOUR_MS // 2))
        if readings not in self.files.values():
            self.files[self.plant.take(f"{self.count}.csv", readings)["id"]] = readings

    def mistake(self):
        """A file in the wrong zone, whose times fall between the right ones."""
        wrong = hours(["chA", "chB"], self.random.randrange(25), 3, lambda *_: 3)
        stored = self.plant.take("wrong.csv", [(t + 60_000, *rest) for t, *rest in wrong])
        self.send()
        withdraw(self.plant, "--import", stored["id"])

    def withdraw(self):
        if self.files:
            withdraw(self.plant, "--import", chosen := self.random.choice(list(self.files)))
            del self.files[chosen]

    def rename(self):
        self.count += 1
        self.tags[self.random.choice("ABC")].append(f"TT-{self.count}")

    def move(self):
        self.areas[self.random.choice("ABC")] = self.random.choice(["dairy", "cellar"])

    def certify(self):
        key = self.random.choice("ABC"), self.random.choice([0, 10])
        if self.certificates.pop(key, None) is None:
            self.certificates[key] = self.random.choice([99.99, 100.01, 100.02])

    def recompute(self):
        self.plant.run("recompute", "--yes")

    def send(self):
        self.plant.run("refill")

    def backup(self):
        self.count += 1
        self.saved = self.plant.folder / f"{self.count}.zip", dict(self.files)
        self.plant.run("backup", self.saved[0])

    def restore(self):
        """The user then does again what was done since, as `restore` tells them to."""
        if self.saved:
            shutil.rmtree(self.plant.data)
            self.plant.run("restore", self.saved[0])
            since = [each for each in self.files.values() if each not in self.saved[1].values()]
            self.files = dict(self.saved[1])
            for readings in since:
                self.files[self.plant.take("again.csv", readings)["id"]] = readings


@pytest.mark.parametrize("seed", range(3))
def test_any_life_ends_as_a_fresh_plant_with_the_final_files(
    quick, bucket, new_bucket, seed, tmp_path
):
    life = Life(quick, bucket, seed)
    steps = ["load", "load", "mistake", "withdraw", "rename", "move", "certify", "recompute"]
    steps += ["send", "backup", "restore"]
    for step in ["load", *life.random.sample(steps * 2, 2 * len(steps)), "recompute", "send"]:
        print(step)
        getattr(life, step)()
        life.write(quick, bucket)

    other = new_bucket()
    try:
        fresh = life.write(QuickPlant(tmp_path / "fresh"), other)
        for number, readings in life.files.items():
            fresh.take(f"{number}.csv", readings)
        fresh.run("refill")
        assert state(quick) == state(fresh)
        assert in_influxdb(bucket) == in_influxdb(other)
    finally:
        other.drop()


def test_another_file_vouches_only_for_the_values_that_it_brought(quick):
    quick.write(SENSORS).take("first.csv", hours("A", 0, 2))
    quick.take("second.csv", hours("A", 1, 2))
    withdraw(quick, "--sensor", "A", "--from", "2026-01-01", "--to", "2026-01-05")
    wrong = quick.take("wrong.csv", hours("A", 1, 1, lambda *_: 20))
    assert "were withdrawn" in wrong["warnings"][0]
    assert withdraw(quick, "--import", wrong["id"])["withdrawn"] == 24
