"""The service with the settings that each deployment gives it, on the shipped broker."""

import configparser
import json
import re
import shlex
import shutil
import subprocess
import sys
import time
from contextlib import ExitStack

import httpx
import pytest

from deploy.containers import (
    DEPLOY,
    DOCKERFILE,
    IMAGE_ENV,
    WORKDIR,
    icepoint_container,
    on_host,
    read_yaml,
    swap,
)
from icepoint_services.config import load_config
from plants import PlantFolder, pt100_ohms, reading
from servers import InfluxServer, paho_client, publish
from support import ICEPOINT, icepoint, wait_for

pytestmark = [pytest.mark.slow, pytest.mark.usefixtures("no_forks")]


@pytest.fixture
def stack():
    with ExitStack() as opened:
        yield opened


def container(stack, env, mounts, broker, influxdb_url):
    """The image's service, with its mounts as folders.

    Its environment and configuration are loaded as they are given.
    """
    plant = PlantFolder(mounts[WORKDIR])
    stack.callback(plant.kill)
    plant.config.write_text(on_host(plant.config.read_text(), mounts))
    plant.env = {name: on_host(value, mounts) for name, value in (IMAGE_ENV | env).items()}
    with pytest.MonkeyPatch.context() as patch:
        for name, value in plant.env.items():
            patch.setenv(name, value)
        config = load_config(plant.config)
    assert (config.data_dir, str(config.web.listen)) == (mounts["/data"], "0.0.0.0:8137")
    assert (config.mqtt.broker().host, config.mqtt.broker().port) == ("mosquitto", 1883)
    assert config.influxdb.base_url == "http://influxdb:8086"
    plant.env |= {
        "ICEPOINT_MQTT__URL": f"mqtt://127.0.0.1:{broker.port}",
        "ICEPOINT_INFLUXDB__URL": influxdb_url,
        "ICEPOINT_WEB__LISTEN": f"127.0.0.1:{plant.port}",
    }
    return plant


def passes_the_images_health_check(plant):
    (check,) = re.findall(r"^HEALTHCHECK .* CMD (.*)", DOCKERFILE, re.MULTILINE)
    _, *arguments = json.loads(swap(check, "8137", str(plant.port)))
    return subprocess.run([sys.executable, *arguments], capture_output=True).returncode == 0


def sensors(plant, password, **options):
    url = f"{plant.url}/api/v1/sensors"
    return httpx.get(url, auth=("", password), trust_env=False, **options)


def influxdb_with_logins(stack, folder, **passwords):
    """1.x stands in for the Compose file's 2.x, whose logins are of the same kind."""
    server = stack.enter_context(InfluxServer(folder, "auth-enabled = true\n"))

    def ask(query):
        parameters = {"db": "icepoint", "q": query, "u": "admin", "p": "admin"}
        answer = httpx.post(f"{server.url}/query", params=parameters, trust_env=False)
        (result,) = answer.raise_for_status().json()["results"]
        assert "error" not in result
        return [row for each in result.get("series", []) for row in each["values"]]

    ask("CREATE USER admin WITH PASSWORD 'admin' WITH ALL PRIVILEGES")
    ask("CREATE DATABASE icepoint")
    for name, password in passwords.items():
        ask(f"CREATE USER {name} WITH PASSWORD '{password}'")
        ask(f"GRANT ALL ON icepoint TO {name}")
    return server.url, ask


def test_compose_loses_nothing_while_the_service_and_the_broker_restart(
    stack, deploy, shipped_broker, tmp_path
):
    secret = {path.name: path.read_text() for path in (deploy / "secrets").glob("[!m]*")}
    url, ask = influxdb_with_logins(stack, tmp_path / "db", icepoint=secret["influxdb-icepoint"])
    inside = icepoint_container(deploy)
    given = inside.service["environment"]
    plant = container(stack, given, inside.mounts, shipped_broker, url)
    addresses = {name: value for name, value in plant.env.items() if "127.0.0.1" in value}
    plant.env = IMAGE_ENV | given | addresses | {"HOME": "/tmp"}
    plant.command = inside.command(*ICEPOINT, workdir=WORKDIR)
    plant.start()
    assert passes_the_images_health_check(plant)
    assert sensors(plant, "guess").status_code == 401
    plant.stop()
    assert not passes_the_images_health_check(plant)

    # Three times what Mosquitto queues by default. TT-102 has a limit of 250 °C.
    start_ms = int(time.time() - 3000) * 1000
    messages = [reading("boiler/TT-102", pt100_ohms(300), start_ms + 1000 * n) for n in range(3000)]
    publish(shipped_broker.port, messages, prepare=shipped_broker.login("boiler"))
    shipped_broker.stop()
    shipped_broker.start()
    plant.start()

    wait_for(lambda: [row[1] for row in ask("SELECT count(celsius) FROM reading")] == [3000])
    assert sensors(plant, secret["web"]).json()["sensors"][0]["sensor"] == "TT-102"
    with paho_client(shipped_broker.port, shipped_broker.login("alerts")) as client:
        heard = []
        client.on_message = lambda _client, _userdata, message: heard.append(message.topic)
        client.subscribe("icepoint/alerts/#")
        wait_for(lambda: "icepoint/alerts/TT-102/high" in heard)
    result = inside.run(*ICEPOINT, "doctor", env=plant.env, workdir=WORKDIR)
    assert result.returncode == 0, result.stdout + result.stderr


def test_compose_lets_commands_write_the_plants_files(deploy, shipped_broker):
    inside = icepoint_container(deploy)
    env = IMAGE_ENV | inside.service["environment"] | {"HOME": "/tmp"}
    env["ICEPOINT_MQTT__URL"] = f"mqtt://127.0.0.1:{shipped_broker.port}"

    def run(*arguments):
        result = inside.run(*ICEPOINT, *arguments, env=env, workdir=WORKDIR)
        assert result.returncode == 0, result.stdout + result.stderr

    points = "".join(f"{t},{pt100_ohms(t) * 1.0002:.4f}\n" for t in (0, 50, 100, 150, 200))
    (deploy / "plant/points.csv").write_text(f"celsius,ohms\n{points}")
    run("fit", "points.csv", "--model", "cvd", "--sensor", "TT-101", "--save")
    assert "TT-101" in (deploy / "plant/calibrations.csv").read_text()

    before = set((deploy / "plant").iterdir())
    found = [reading("boiler/TT-7", 109.7, int(time.time() * 1000))]
    publish(shipped_broker.port, found, retain=True, prepare=shipped_broker.login("boiler"))
    run("discover", "--duration", "1s")
    written = set((deploy / "plant").iterdir()) - before
    assert any("TT-7" in path.read_text() for path in written)


def pod(stack, folder, area, secrets, broker, bucket):
    (generator,) = read_yaml("kubernetes/kustomization.yaml")["configMapGenerator"]
    spec = read_yaml("kubernetes/instance/statefulset.yaml")["spec"]["template"]["spec"]
    (only,) = spec["containers"]
    mounts = {each["mountPath"]: folder / each["name"] for each in only["volumeMounts"]}
    for path in mounts.values():
        path.mkdir(parents=True)
    (volume,) = [v for v in spec["volumes"] if v.get("configMap") == {"name": generator["name"]}]
    for name in generator["files"]:
        shutil.copy(DEPLOY / "kubernetes" / name, folder / volume["name"])
    for name, value in secrets.items():
        (folder / "secrets" / name).write_text(value)
    annotations = read_yaml(f"kubernetes/{area}/kustomization.yaml")["commonAnnotations"]
    fields = {f"metadata.annotations['{key}']": value for key, value in annotations.items()}
    env = {each["name"]: fields[each["valueFrom"]["fieldRef"]["fieldPath"]] for each in only["env"]}
    env["ICEPOINT_INFLUXDB__BUCKET"] = bucket.name
    return container(stack, env, mounts, broker, bucket.url)


def test_kubernetes_instances_share_the_plant_by_area(stack, shipped_broker, bucket, tmp_path):
    secrets = {"mqtt-password": shipped_broker.password("icepoint"), "web-password": "s3cret"}
    secrets["influxdb-token"] = bucket.token or "unused"
    pods = {
        area.removeprefix("areas/"): pod(
            stack, tmp_path / area, area, secrets, shipped_broker, bucket
        ).start()
        for area in read_yaml("kubernetes/kustomization.yaml")["resources"]
    }
    tags = {"boiler": ["TT-201"], "reactor": ["TT-101A", "TT-101B"]}
    for area, own in tags.items():
        messages = [reading(f"{area}/{tag}", pt100_ohms(20)) for tag in own]
        publish(shipped_broker.port, messages, prepare=shipped_broker.login(area))
    wait_for(lambda: bucket.count() == 3)
    for area, plant in pods.items():
        listed = sensors(plant, "s3cret", headers={"Host": f"icepoint-{area}:8137"}).json()
        assert sorted(each["sensor"] for each in listed["sensors"]) == tags[area]
        counts = plant.json("status")["counts"]
        assert (counts["stored"], counts["set_aside"]) == (len(tags[area]), 0)
    instances = bucket.query('SHOW TAG VALUES FROM "heartbeat" WITH KEY = "instance"')
    assert {row["value"] for row in instances} == set(tags)


def test_the_unit_runs_the_service_and_it_writes_only_its_state_folder(stack, tmp_path):
    unit = configparser.ConfigParser(strict=False)
    unit.read(DEPLOY / "systemd/icepoint.service")
    service = unit["Service"]
    assert shlex.split(service["ExecStart"])[1:] == ["run"]
    plant = PlantFolder(tmp_path / service["WorkingDirectory"].lstrip("/"))
    stack.callback(plant.kill)
    icepoint("init", cwd=plant.folder)
    state = tmp_path / "var/lib" / service["StateDirectory"]
    # The one edit that the manual asks for.
    plant.config.write_text(swap(plant.config.read_text(), '"data"', f'"{state}"'))
    given = set(plant.folder.iterdir())
    plant.env = {
        "ICEPOINT_MQTT__LISTEN": f"127.0.0.1:{plant.broker_port}",
        "ICEPOINT_WEB__LISTEN": f"127.0.0.1:{plant.port}",
    }
    plant.start()
    publish(plant.broker_port, [reading("TT-101", pt100_ohms(20))])
    plant.wait_for_counts(stored=1)
    assert plant.stop() == 0  # On SIGTERM to the main process alone, as KillMode=mixed sends it.
    assert set(plant.folder.iterdir()) == given | {plant.log_path}
