"""The embedded broker, for a plant that has none. It keeps its queue in memory only."""

import json
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

import iotcore

from icepoint.errors import InputError
from icepoint_ingest.limits import MAX_MESSAGE_BYTES

# rumqttd hangs up on a larger message, so its limit lies above ours, which gives a reason.
_CONFIG = """
id = 0
[router]
max_connections = 10010
max_outgoing_packet_count = 200
max_segment_size = 10485760
max_segment_count = 20
[v4.1]
name = "icepoint"
listen = {listen}
next_connection_delay_ms = 1
[v4.1.connections]
connection_timeout_ms = 60000
max_payload_size = {max_payload_bytes}
max_inflight_count = 100
dynamic_filters = true
"""


@contextmanager
def embedded_broker(host: str, port: int, login: tuple[str, str] | None) -> Iterator[None]:
    """Run an MQTT 3.1.1 broker in a child process, which ends when this process does."""
    listen = f"[{host}]:{port}" if ":" in host else f"{host}:{port}"
    config = _CONFIG.format(listen=json.dumps(listen), max_payload_bytes=4 * MAX_MESSAGE_BYTES)
    if login:
        username, password = (json.dumps(text, ensure_ascii=False) for text in login)
        config += f"auth = {{ {username} = {password} }}\n"
    # The folder is private, and gone as soon as the broker has read the password.
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder, "broker.toml")
        path.write_text(config, encoding="utf-8")
        try:
            broker = iotcore.Broker(config_path=str(path)).start(timeout=30)
        except (OSError, RuntimeError, ValueError) as error:
            raise InputError(
                f"The embedded broker cannot listen on {listen}: {error}. If a broker runs there "
                f'already, set url = "mqtt://{listen}" under [mqtt]; or else change listen.'
            ) from error
    try:
        yield
    finally:
        broker.stop()
