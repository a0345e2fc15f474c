"""Grafana's connection to InfluxDB."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, Literal

Json = dict[str, Any]
Login = Literal["token", "password", "none"]

REFERENCE = {"type": "influxdb", "uid": "icepoint-influxdb"}
LOGIN_VARIABLES: dict[Login, tuple[str, ...]] = {
    "token": ("INFLUXDB_TOKEN",),
    "password": ("INFLUXDB_USERNAME", "INFLUXDB_PASSWORD"),
    "none": (),
}


@dataclass(frozen=True)
class DataSource:
    """InfluxQL serves versions 1, 2 and 3 alike. They differ only in how one logs in."""

    url: str
    bucket: str
    login: Login
    ca_certificate: str | None = None

    def to_json(self, variable: Callable[[str], str]) -> Json:
        """`variable` gives the text that stands for one of LOGIN_VARIABLES."""
        settings: Json = {"dbName": self.bucket, "httpMode": "POST", "timeInterval": "1s"}
        secrets = {}
        login = [variable(name) for name in LOGIN_VARIABLES[self.login]]
        if self.login == "token":
            settings["httpHeaderName1"] = "Authorization"
            secrets["httpHeaderValue1"] = f"Token {login[0]}"
        elif self.login == "password":
            secrets["password"] = login[1]
        if self.ca_certificate:
            settings["tlsAuthWithCACert"] = True
            secrets["tlsCACert"] = self.ca_certificate
        return {
            "name": "Icepoint",
            **REFERENCE,
            "access": "proxy",
            "url": self.url,
            "user": login[0] if self.login == "password" else "",
            "jsonData": settings,
            "secureJsonData": secrets,
        }
