"""setup.sh, run on a copy of deploy/."""

import re
import stat

import pytest

from deploy.containers import COMPOSE, compose_mounts, set_up


def secrets(deploy):
    return {path: path.read_text() for path in (deploy / "secrets").rglob("*") if path.is_file()}


def test_it_makes_everything_that_compose_mounts(deploy):
    output = set_up(deploy).stdout
    for name in COMPOSE["services"]:
        assert all(path.exists() for path in compose_mounts(deploy, name).values())
    made = secrets(deploy)
    assert len(set(made.values())) == len(made)
    for path, secret in made.items():
        assert re.fullmatch("[0-9a-f]{48}", secret)
        assert secret not in output
        # The containers' users read the files, and the folder keeps the host's users out.
        assert stat.S_IMODE(path.stat().st_mode) == 0o644
    assert stat.S_IMODE((deploy / "secrets").stat().st_mode) == 0o700


def test_a_second_run_only_adds_accounts(deploy):
    set_up(deploy, "boiler")
    before = secrets(deploy)
    (deploy / "plant/sensors.csv").write_text("edited")
    assert set_up(deploy, "boiler", "rtu-2").stdout == "Wrote secrets/mqtt/rtu-2\n"
    assert before.items() < secrets(deploy).items()
    assert (deploy / "plant/sensors.csv").read_text() == "edited"


@pytest.mark.parametrize("name", ["", "../web", "rtu 1", "a:b", "a+", "--help", "alerts"])
def test_a_bad_account_is_refused_before_anything_is_written(deploy, name):
    assert f"'{name}'" in set_up(deploy, "boiler", name, status=2).stderr
    assert not (deploy / "secrets").exists()
