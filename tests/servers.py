"""Real servers for tests and benchmarks: private copies, on free loopback ports."""

import getpass
import os
import random
import shutil
import socket
import threading
import uuid
from contextlib import contextmanager
from pathlib import Path

import httpx
import paho.mqtt.client as paho

from support import missing, spawn, wait_for

# httpx would read all the authorities' certificates again for each client.
TLS = httpx.create_ssl_context(trust_env=False)
_used_ports = set()


def free_port():
    """From below the ephemeral range, where no outgoing connection can take it meanwhile.

    Each pytest-xdist worker has a stretch of its own.
    """
    worker = int(os.environ.get("PYTEST_XDIST_WORKER", "gw0")[2:])
    first = 12_000 + worker % 8 * 2500
    while True:
        port = random.SystemRandom().randrange(first, first + 2500)
        if port not in _used_ports and not is_listening(port):
            _used_ports.add(port)
            return port


def is_listening(port):
    with socket.socket() as probe:
        return probe.connect_ex(("127.0.0.1", port)) == 0


def find_program(name):
    path = shutil.which(name, path=os.environ["PATH"] + ":/usr/sbin:/usr/local/sbin")
    if path is None:
        missing(f"{name} is not installed; `make test` installs Debian's where it can")
    return path


class Server:
    """A process that listens on `port`, and may be stopped and started again."""

    def __init__(self, folder):
        folder.mkdir(parents=True, exist_ok=True)
        self.folder, self.port, self.process = folder, free_port(), None
        self.log_path = folder / "server.log"

    def launch(self, command, ready=None, **options):
        with self.log_path.open("ab") as log, Path(os.devnull).open() as nothing:
            self.process = spawn(command, stdin=nothing, stdout=log, stderr=log, **options)

        def is_up():
            assert self.process.poll() is None, self.log()
            return ready() if ready else is_listening(self.port)

        wait_for(is_up)
        return self

    def log(self):
        return self.log_path.read_text(errors="replace")

    def stop(self):
        """End it politely, and return its exit status."""
        if self.process is None:
            return None
        self.process.terminate()
        try:
            return self.process.wait(60)
        finally:
            self.kill()

    def kill(self):
        if self.process:
            self.process.kill()
            self.process.wait()
        self.process = None

    def __enter__(self):
        try:
            return self.start()
        except BaseException:
            self.kill()
            raise

    def __exit__(self, *_):
        self.kill()


class MqttServer(Server):
    def __init__(self, folder):
        super().__init__(folder)
        self.url = f"mqtt://127.0.0.1:{self.port}"

    def publish(self, messages, **options):
        publish(self.port, messages, **options)

    def subscribe(self, topic):
        return subscribe(self.port, topic)


class Mosquitto(MqttServer):
    """With a long queue that survives a clean restart, and the default window of 20."""

    def __init__(self, folder, settings="allow_anonymous true"):
        super().__init__(folder)
        self.config = folder / "mosquitto.conf"
        self.config.write_text(
            f"user {getpass.getuser()}\npersistence true\npersistence_location {folder}/\n"
            f"max_queued_messages 0\nset_tcp_nodelay true\n"
            f"listener {self.port} 127.0.0.1\n{settings}\n"
        )

    def start(self):
        return self.launch([find_program("mosquitto"), "-c", self.config])


@contextmanager
def paho_client(port, prepare=None):
    """A client that is not ours, as a node would be."""
    client = paho.Client(paho.CallbackAPIVersion.VERSION2)
    client.max_inflight_messages_set(500)
    if prepare:
        prepare(client)
    connected = threading.Event()
    client.on_connect = lambda *_: connected.set()
    client.connect("127.0.0.1", port)
    client.loop_start()
    try:
        assert connected.wait(30)
        yield client
    finally:
        client.disconnect()
        client.loop_stop()


def publish(port, messages, retain=False, qos=1, prepare=None):
    """Publish pairs of topic and payload, and wait until the broker has them all."""
    messages = list(messages)
    with paho_client(port, prepare) as client:
        for start in range(0, len(messages), 500):
            part = messages[start : start + 500]
            for sent in [client.publish(topic, payload, qos, retain) for topic, payload in part]:
                sent.wait_for_publish(60)
                assert sent.is_published()


def flood(port, topic, payloads):
    """Publish short messages at QoS 1, far faster than paho does."""

    def packet(first, *parts):
        return bytes([first, sum(map(len, parts))]) + b"".join(parts)

    named = len(topic).to_bytes(2) + topic.encode()
    with socket.create_connection(("127.0.0.1", port)) as link, link.makefile("rb") as answers:
        link.sendall(packet(0x10, b"\0\4MQTT\4\2\0\0\0\5flood"))
        assert answers.read(4) == b"\x20\2\0\0"
        for start in range(0, len(payloads), 2000):
            part = [(n.to_bytes(2), p) for n, p in enumerate(payloads[start : start + 2000], 1)]
            link.sendall(b"".join(packet(0x32, named, *each) for each in part))
            assert answers.read(4 * len(part)) == b"".join(packet(0x40, n) for n, _ in part)


@contextmanager
def subscribe(port, topic):
    """Gives a list that grows with each message heard."""
    heard, subscribed = [], threading.Event()
    with paho_client(port) as client:
        client.on_message = lambda _client, _userdata, message: heard.append(message)
        client.on_subscribe = lambda *_: subscribed.set()
        client.subscribe(topic, 1)
        assert subscribed.wait(30)
        yield heard


class InfluxServer(Server):
    """InfluxDB 1.x."""

    def __init__(self, folder, http_settings=""):
        super().__init__(folder)
        self.url = f"http://127.0.0.1:{self.port}"
        self.config = folder / "influxdb.conf"
        self.config.write_text(
            # Debian's build and InfluxData's name the reporting switch differently.
            "reporting-enabled = false\nreporting-disabled = true\n"
            f'bind-address = "127.0.0.1:{free_port()}"\n[meta]\ndir = "{folder}/meta"\n'
            f'[data]\ndir = "{folder}/data"\nwal-dir = "{folder}/wal"\nquery-log-enabled = false\n'
            "[monitor]\nstore-enabled = false\n"
            f'[http]\nbind-address = "127.0.0.1:{self.port}"\nlog-enabled = false\n' + http_settings
        )

    def start(self):
        return self.launch([find_program("influxd"), "run", "-config", self.config])


class Bucket:
    """A new bucket's name on some server, and an independent way to look into it."""

    def __init__(self, url, token=None, **http_options):
        self.url, self.token, self.name = url, token, f"test_{uuid.uuid4().hex[:12]}"
        headers = {"Authorization": f"Token {token}"} if token else {}
        http_options = {"verify": TLS, "trust_env": False} | http_options
        self.http = httpx.Client(base_url=url, headers=headers, timeout=120, **http_options)

    @property
    def major_version(self):
        return int(self.http.get("/ping").headers["X-Influxdb-Version"].lstrip("v")[0])

    @property
    def env(self):
        return {"ICEPOINT_INFLUXDB__TOKEN": self.token} if self.token else {}

    def series(self, influxql):
        """The raw series of one statement; none while the bucket does not exist."""
        answer = self.http.post("/query", params={"db": self.name, "epoch": "ms", "q": influxql})
        if "not found" in answer.text.lower() and '"series"' not in answer.text:
            return []
        assert answer.status_code == 200, answer.text
        (result,) = answer.json()["results"]
        assert "error" not in result, f"{result['error']}: {influxql}"
        return result.get("series", [])

    def query(self, influxql):
        """Rows as dicts, with their series' tags."""
        return [
            {**each.get("tags", {}), **dict(zip(each["columns"], values, strict=True))}
            for each in self.series(influxql)
            for values in each.get("values", [])
        ]

    def count(self, measurement="reading", field="quality"):
        rows = self.query(f'SELECT count("{field}") FROM "{measurement}"')
        return rows[0]["count"] if rows else 0

    def create(self):
        if self.major_version == 1:
            self.series(f'CREATE DATABASE "{self.name}"')
        elif self.major_version == 2:
            (org,) = self.http.get("/api/v2/orgs").json()["orgs"]
            self.http.post("/api/v2/buckets", json={"name": self.name, "orgID": org["id"]})

    def write(self, lines):
        answer = self.http.post(
            "/write", params={"db": self.name, "precision": "ms"}, content=lines
        )
        assert answer.status_code == 204, answer.text

    def drop(self):
        if self.major_version == 1:
            self.series(f'DROP DATABASE "{self.name}"')
        elif self.major_version == 2:
            found = self.http.get("/api/v2/buckets", params={"name": self.name}).json()
            for bucket in found.get("buckets", []):
                self.http.delete(f"/api/v2/buckets/{bucket['id']}")
        else:
            self.http.delete("/api/v3/configure/database", params={"db": self.name})
