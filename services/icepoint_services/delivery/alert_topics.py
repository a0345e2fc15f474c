"""The newest state of each alert, for the retained topic `<topic>/<sensor>/<kind>`."""

import json
import re
from collections.abc import Iterable, Mapping
from urllib.parse import quote

from icepoint.alerts import KINDS, SERVICE
from icepoint_services.config import Config
from icepoint_services.delivery.alert_events import Described, pending_events
from icepoint_services.monitoring.alerts.listing import list_alerts
from icepoint_services.plant.site import Site
from icepoint_services.storage.alerts.queries import RETAINED_IN_DOUBT

_CURSOR = "notified_mqtt"

# With those that mean something in a topic, the characters for which a broker may hang up.
_UNFIT = re.compile(r"[%/+#\x00-\x1f\x7f-\x9f\ufdd0-\ufdef\ufffe\uffff]")


class AlertTopics:
    """What the broker still lacks. The durable cursor moves only once that is nothing."""

    def __init__(self) -> None:
        self.unsent: dict[str, bytes] = {}
        self._read_id: int | None = None
        self._doubts_met = 0

    def gather(self, site: Site) -> bool:
        """Take in the next events, and say whether there were any."""
        saved_id = site.db.counter(_CURSOR)
        read_id = saved_id if self._read_id is None else self._read_id
        pending = pending_events(site, read_id)
        self._add(site.config, (alert for _, alert in pending.events))
        self._read_id = pending.last_id
        return pending.last_id != read_id

    def gather_open(self, site: Site) -> None:
        """For a broker that has forgotten what it retained."""
        self._add(site.config, (each for each in list_alerts(site) if not each["imported"]))

    def doubts(self, site: Site) -> int:
        return max(0, site.db.counter(RETAINED_IN_DOUBT) - self._doubts_met)

    def correct(self, site: Site, retained: Mapping[str, bytes], doubts: int) -> None:
        """Withdraw each of ours that says it is open and is not, and repeat those that are."""
        self.gather_open(site)
        for topic, payload in retained.items():
            if _claims_to_be_open_here(site, topic, payload):
                self.unsent.setdefault(topic, b"")
        self._doubts_met += doubts

    def save(self, site: Site) -> None:
        if self.unsent:
            return
        if self._read_id and self._read_id != site.db.counter(_CURSOR):
            site.db.set_counter(_CURSOR, self._read_id)
        if self._doubts_met:
            site.db.add_to_counter(RETAINED_IN_DOUBT, -self._doubts_met)
            self._doubts_met = 0

    def _add(self, config: Config, alerts: Iterable[Described]) -> None:
        if config.alerts.topic:
            for alert in sorted(alerts, key=lambda each: each["id"]):
                self.unsent[_topic(config, alert)] = json.dumps(alert).encode()


def filters(config: Config) -> list[str]:
    """One for each kind, since a broker hands over only a queue's worth at a time."""
    return [f"{config.alerts.topic}/+/{kind}" for kind in KINDS] if config.alerts.topic else []


def _claims_to_be_open_here(site: Site, topic: str, payload: bytes) -> bool:
    """Other instances may share the topic, and other programs may have put anything there."""
    try:
        alert = json.loads(payload)
        if alert["state"] == "cleared" or topic != _topic(site.config, alert):
            return False
        subject, areas, own = alert["sensor"], set(alert["areas"]), set(site.config.areas)
        return not own or subject == SERVICE or subject in site.plant or set() < areas <= own
    except (ValueError, KeyError, TypeError, RecursionError):
        return False


def _topic(config: Config, alert: Described) -> str:
    subject = alert["sensor"]
    if subject == SERVICE and config.areas:
        subject = f"{SERVICE}:{config.instance}"
    level = _UNFIT.sub(lambda match: quote(match[0], safe=""), subject)
    return f"{config.alerts.topic}/{level}/{alert['kind']}"
