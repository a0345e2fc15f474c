"""Playing a container engine's part: the shipped files, with their mounts as folders.

Only paths and addresses are changed, so that everything stays in one folder and on loopback.
"""

import getpass
import os
import re
import shutil
import subprocess
from pathlib import Path

import yaml

from servers import Server, find_program
from support import ROOT

DEPLOY = ROOT / "deploy"
STARTER = "services/icepoint_services/starter"
DOCKERFILE = (DEPLOY / "Dockerfile").read_text().replace("\\\n", "")
IMAGE_ENV = dict(re.findall(r"(ICEPOINT_\w+)=(\S+)", DOCKERFILE))


def read_yaml(relative):
    return yaml.safe_load((DEPLOY / relative).read_text())


COMPOSE = read_yaml("compose.yaml")


def copy_deploy(root):
    """As a new clone has it, whatever has been set up in this one."""
    made_by_setup = shutil.ignore_patterns("secrets", "plant", ".env")
    shutil.copytree(ROOT / STARTER, root / STARTER)
    return shutil.copytree(DEPLOY, root / "deploy", ignore=made_by_setup)


def set_up(deploy, *accounts, status=0):
    result = subprocess.run([deploy / "setup.sh", *accounts], capture_output=True, text=True)
    assert result.returncode == status, result.stderr
    return result


def compose_mounts(deploy, name):
    """Where on the host each of a service's paths is. Volumes are made as they are needed."""
    service, mounts = COMPOSE["services"][name], {}
    volumes = [each.split(":")[:2] for each in service["volumes"]]
    volumes += [(f"{name}-tmpfs", each.split(":")[0]) for each in service.get("tmpfs", ())]
    for source, target in volumes:
        if source.startswith("./"):
            mounts[target] = deploy / source
        else:
            mounts[target] = deploy.parent / "volumes" / source
            mounts[target].mkdir(parents=True, exist_ok=True)
    for secret in service.get("secrets", ()):
        mounts[f"/run/secrets/{secret}"] = deploy / COMPOSE["secrets"][secret]["file"]
    return mounts


def on_host(text, mounts):
    targets = "|".join(sorted(mounts, key=len, reverse=True))
    return re.sub(rf"(?<![\w/])({targets})(?![\w-])", lambda path: str(mounts[path[1]]), text)


def swap(text, old, new):
    assert text.count(old) == 1, old
    return text.replace(old, new)


class ShippedMosquitto(Server):
    """Started by the Compose service's own entry point."""

    def __init__(self, deploy):
        super().__init__(deploy.parent / "mosquitto")
        self.deploy, self.mounts = deploy, compose_mounts(deploy, "mosquitto")
        config, script = deploy / "mosquitto/mosquitto.conf", deploy / "mosquitto/start.sh"
        text = swap(config.read_text(), "listener 1883 0.0.0.0", f"listener {self.port} 127.0.0.1")
        # Root would become the user `mosquitto`. In the container it is that user from the start.
        config.write_text(on_host(text, self.mounts) + f"user {getpass.getuser()}\n")
        script.write_text(on_host(script.read_text(), self.mounts))

    def start(self):
        command = [on_host(each, self.mounts) for each in self.service["entrypoint"]]
        path = f"{Path(find_program('mosquitto')).parent}:{os.environ['PATH']}"
        return self.launch(command, env=os.environ | {"PATH": path})

    @property
    def service(self):
        return COMPOSE["services"]["mosquitto"]

    def password(self, account):
        return (self.deploy / "secrets/mqtt" / account).read_text()

    def login(self, account):
        """For the `prepare` of servers.paho_client."""
        return lambda client: client.username_pw_set(account, self.password(account))
