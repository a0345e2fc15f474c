"""What cannot be run without a container engine, against published schemas and each other."""

import re
import subprocess
import sys
import tomllib
from pathlib import Path

import kubernetes_validate
import pytest

from deploy.containers import COMPOSE, DEPLOY, DOCKERFILE, read_yaml
from support import ROOT

PYPROJECT = tomllib.loads((ROOT / "pyproject.toml").read_text())
SERVICES = COMPOSE["services"]


def tool(name, *arguments):
    command = [Path(sys.executable).with_name(name), *arguments]
    result = subprocess.run(command, capture_output=True, text=True)
    assert result.returncode == 0, result.stdout + result.stderr


def test_the_compose_file_fits_its_schema():
    tool("check-jsonschema", "--builtin-schema", "vendor.compose-spec", DEPLOY / "compose.yaml")


def test_the_scripts_pass_shellcheck():
    tool("shellcheck", *DEPLOY.rglob("*.sh"))
    # InfluxDB's image passes over a script that is not executable, and says nothing.
    assert (DEPLOY / "influxdb/logins.sh").stat().st_mode & 0o001


@pytest.mark.parametrize("version", ["1.30", "1.37"])
def test_the_manifests_fit_kubernetes_schemas(version):
    for name in read_yaml("kubernetes/instance/kustomization.yaml")["resources"]:
        manifest = read_yaml(f"kubernetes/instance/{name}")
        assert kubernetes_validate.validate(manifest, version, strict=True) == version


@pytest.mark.parametrize("name", SERVICES)
def test_a_service_is_pinned_unprivileged_checked_and_keeps_its_data(name):
    service = SERVICES[name]
    assert re.search(r":\d+\.\d+\.\d+$", service["image"])
    assert int(service["user"].split(":")[0]) > 0
    assert service["cap_drop"] == ["ALL"]
    assert "healthcheck" in service or ("build" in service and "\nHEALTHCHECK " in DOCKERFILE)
    assert any(each.split(":")[0] in COMPOSE["volumes"] for each in service["volumes"])


@pytest.mark.parametrize("name", SERVICES)
def test_a_service_is_given_the_secrets_that_it_reads_and_no_others(name):
    text = str(SERVICES[name]) + "".join(each.read_text() for each in DEPLOY.glob(f"{name}/*.sh"))
    read = set(re.findall(r"/run/secrets/([\w-]+\w)(?![\w-])", text))
    read |= {f"influxdb-{login}" for login in re.findall(r"^login (\w+)", text, re.MULTILINE)}
    assert read == set(SERVICES[name].get("secrets", ()))


def test_grafana_finds_what_its_provisioning_names():
    grafana, icepoint = SERVICES["grafana"], SERVICES["icepoint"]["environment"]
    mounts = {each.split(":")[1]: DEPLOY / each.split(":")[0] for each in grafana["volumes"]}
    (provider,) = read_yaml("grafana/provisioning/dashboards/icepoint.yaml")["providers"]
    home = Path(grafana["environment"]["GF_DASHBOARDS_DEFAULT_HOME_DASHBOARD_PATH"])
    assert str(home.parent) == provider["options"]["path"]
    assert (mounts[str(home.parent)] / home.name).exists()
    (source,) = read_yaml("grafana/provisioning/datasources/icepoint.yaml")["datasources"]
    assert source["url"] == icepoint["ICEPOINT_INFLUXDB__URL"]
    bucket = SERVICES["influxdb"]["environment"]["DOCKER_INFLUXDB_INIT_BUCKET"]
    assert source["jsonData"]["dbName"] == icepoint["ICEPOINT_INFLUXDB__BUCKET"] == bucket
    given = {*grafana["environment"], *re.findall(r"(\w+)=", grafana["entrypoint"][-1])}
    assert set(re.findall(r"\$\{(\w+)\}", str(source))) <= given


def test_every_image_of_icepoint_has_this_version():
    files = ["Dockerfile", "compose.yaml", "kubernetes/instance/statefulset.yaml"]
    text = "".join((DEPLOY / name).read_text() for name in files)
    (image,) = read_yaml("kubernetes/kustomization.yaml")["images"]
    versions = {*re.findall(r"icepoint:(\d\S*)", text), image["newTag"]}
    assert versions == {PYPROJECT["project"]["version"]}


def test_the_build_sees_what_the_wheel_needs_and_no_more():
    lines = (ROOT / ".dockerignore").read_text().splitlines()
    packages = PYPROJECT["tool"]["hatch"]["build"]["targets"]["wheel"]["packages"]
    needed = {"pyproject.toml", "constraints.txt", PYPROJECT["project"]["readme"]}
    assert "*" in lines
    let_in = {line[1:] for line in lines if line.startswith("!")}
    assert let_in == needed | {each.split("/")[0] for each in packages}
