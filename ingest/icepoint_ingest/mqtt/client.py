"""Choosing the client that suits a broker."""

import secrets
from collections.abc import AsyncIterator
from contextlib import AsyncExitStack, asynccontextmanager

from icepoint_ingest.mqtt import v5, v311
from icepoint_ingest.mqtt.connection import Broker, Connection, NoMqtt5


@asynccontextmanager
async def connect(broker: Broker, client_id: str | None = None) -> AsyncIterator[Connection]:
    """Connect in MQTT 5 if the broker speaks it, or else in 3.1.1.

    With a `client_id` the broker keeps the session, and queues messages while we are away.
    Without one the session is thrown away.
    """
    persistent = client_id is not None
    client_id = client_id or f"icepoint-tmp-{secrets.token_hex(5)}"
    async with AsyncExitStack() as stack:
        connection = None
        if broker.protocol != "3.1.1" and not broker.websocket_path:
            try:
                fast = v5.connect(broker, client_id, persistent=persistent)
                connection = await stack.enter_async_context(fast)
            except NoMqtt5:
                if broker.protocol == "5":
                    raise
        if connection is None:
            plain = v311.connect(broker, client_id, persistent=persistent)
            connection = await stack.enter_async_context(plain)
        yield connection
