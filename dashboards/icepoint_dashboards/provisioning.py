"""Everything that Grafana is given, and the same as a tree of files."""

import json
from dataclasses import dataclass
from typing import Any

import yaml

from icepoint_dashboards.boards import dashboards
from icepoint_dashboards.datasource import DataSource, Json
from icepoint_dashboards.rules import INTERVAL_S, rules

NAME = "Icepoint"  # Of the folder, the group of rules, and the contact point.
_HEADER = "# Written by `icepoint dashboards`. Run it again rather than edit this file.\n"
_DOLLAR = "\0"  # Stands for the dollar of a variable while all the others are doubled.


@dataclass(frozen=True)
class Setup:
    source: DataSource
    contact_point: str | None = None  # One that Grafana has already.
    emails: tuple[str, ...] = ()  # For one of our own.

    def rules(self) -> list[Json]:
        return rules(NAME if self.emails else self.contact_point)

    def receiver(self) -> Json | None:
        settings = {"addresses": ";".join(self.emails)}
        receiver = {"uid": "icepoint-email", "type": "email", "settings": settings}
        return receiver if self.emails else None


def files(setup: Setup, dashboards_path: str) -> dict[str, str]:
    """Texts by relative path. `dashboards_path` is where Grafana will find `dashboards/`."""
    source = setup.source.to_json(lambda name: f"{_DOLLAR}{{{name}}}")
    # No folderUid: the rules find their folder by its title, and would not share this one.
    provider = {"name": NAME, "type": "file", "folder": NAME, "options": {"path": dashboards_path}}
    group = {"name": NAME, "folder": NAME, "interval": f"{INTERVAL_S}s", "rules": setup.rules()}
    # Never `policies`, which would replace the user's whole routing tree.
    alerting: Json = {"groups": [group]}
    if receiver := setup.receiver():
        alerting["contactPoints"] = [{"name": NAME, "receivers": [receiver]}]
    return {
        "provisioning/datasources/icepoint.yaml": _yaml({"datasources": [source]}),
        "provisioning/dashboards/icepoint.yaml": _yaml({"providers": [provider]}),
        "provisioning/alerting/icepoint.yaml": _yaml(alerting),
    } | {
        f"dashboards/{board['uid']}.json": json.dumps(board, indent=1, ensure_ascii=False) + "\n"
        for board in dashboards()
    }


def _yaml(content: Json) -> str:
    escaped = _escape({"apiVersion": 1} | content)
    return _HEADER + yaml.safe_dump(escaped, sort_keys=False, allow_unicode=True, width=100)


def _escape(value: Any) -> Any:
    """Grafana fills in $NAME from its environment, except in a rule's queries and annotations."""
    if isinstance(value, dict):
        return {
            key: each if key in ("model", "annotations") else _escape(each)
            for key, each in value.items()
        }
    if isinstance(value, list):
        return [_escape(each) for each in value]
    return value.replace("$", "$$").replace(_DOLLAR, "$") if isinstance(value, str) else value
