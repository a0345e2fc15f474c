"""The client for MQTT 3.1.1 brokers and WebSockets, on aiomqtt.

aiomqtt acknowledges a message on receipt. This adapter reaches through it to paho to acknowledge
by hand, which is why aiomqtt is pinned to one minor version.
"""

import asyncio
import logging
import socket
import time
from collections.abc import AsyncIterator, Awaitable, Collection, Sequence
from contextlib import asynccontextmanager
from typing import Any, TypeVar

import aiomqtt
from aiomqtt.exceptions import MqttConnectError
from paho.mqtt.client import ConnectFlags, MQTTMessage

from icepoint_ingest.batches import REDELIVERED, RETAINED
from icepoint_ingest.limits import MAX_MESSAGE_BYTES
from icepoint_ingest.mqtt.connection import (
    ANSWER_TIMEOUT_S,
    Broker,
    BrokerUnavailable,
    Connection,
    check_granted,
    refused_login,
)

T = TypeVar("T")
_SEND_WINDOW = 20
_MAX_WAITING_BYTES = 32 << 20

# Every failure comes back as an exception, which the caller words better.
_quiet = logging.Logger(__name__, logging.CRITICAL)


@asynccontextmanager
async def connect(broker: Broker, client_id: str, *, persistent: bool) -> AsyncIterator[Connection]:
    client = aiomqtt.Client(
        broker.host,
        broker.port,
        username=broker.username,
        password=broker.password,
        identifier=client_id,
        clean_session=not persistent,
        keepalive=broker.keep_alive_s,
        timeout=ANSWER_TIMEOUT_S,
        tls_context=broker.tls,
        transport="websockets" if broker.websocket_path else "tcp",
        websocket_path=broker.websocket_path,
        logger=_quiet,
        # Acknowledgements are tiny, and the broker's window waits for them.
        socket_options=[(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)],
    )
    connection = _Connection(client)
    try:
        async with client:
            yield connection
    except MqttConnectError as error:
        raise refused_login(str(error.rc).lower()) from error
    except aiomqtt.MqttError as error:
        raise BrokerUnavailable(str(error)) from error
    finally:
        connection.close()


class _Connection(Connection):
    def __init__(self, client: aiomqtt.Client) -> None:
        super().__init__()
        self._client = client
        self._paho = client._client
        self._paho.manual_ack_set(True)
        self._paho.on_message = self._on_message
        self._paho.on_connect = self._on_connect
        client._disconnected.add_done_callback(self._on_lost)

    def close(self) -> None:
        # aiomqtt leaves the socket open after a timeout, and it would go on taking messages.
        self._paho._sock_close()

    def acknowledge(self, packet_ids: Sequence[int]) -> None:
        self._raise_if_lost()
        for packet_id in filter(None, packet_ids):
            self._paho.ack(packet_id, 1)

    async def linger(self, seconds: float) -> None:
        """It does not: a 3.1.1 broker's window is usually 20, which fills during the sync."""

    async def catch_up(self) -> None:
        """paho has no ping to wait for, but it is too slow to get far ahead of a broker."""

    async def subscribe(self, topics: Collection[str]) -> None:
        granted = await self._ask(self._client.subscribe([(topic, 1) for topic in topics]))
        check_granted(topics, [c if isinstance(c, int) else c.value for c in granted])

    async def unsubscribe(self, topics: Collection[str]) -> None:
        await self._ask(self._client.unsubscribe(list(topics)))

    async def publish(self, messages: Sequence[tuple[str, bytes]], *, retain: bool = False) -> None:
        for start in range(0, len(messages), _SEND_WINDOW):
            window = messages[start : start + _SEND_WINDOW]
            sends = [self._client.publish(*each, qos=1, retain=retain) for each in window]
            await self._ask(asyncio.gather(*sends))

    async def _ask(self, request: Awaitable[T]) -> T:
        try:
            return await request
        except aiomqtt.MqttError as error:
            raise BrokerUnavailable(str(error)) from error

    def _on_connect(self, paho: Any, userdata: Any, flags: ConnectFlags, *rest: Any) -> None:
        self.session_present = flags.session_present
        self._client._on_connect(paho, userdata, flags, *rest)

    def _on_lost(self, disconnected: asyncio.Future[None]) -> None:
        cause = None if disconnected.cancelled() else disconnected.exception()
        self._fail(BrokerUnavailable(f"the connection was lost ({cause or 'closed'})"))

    def _on_message(self, _paho: Any, _userdata: Any, message: MQTTMessage) -> None:
        if self._inbox_bytes > _MAX_WAITING_BYTES:
            # paho cannot pause reading. After a reconnection the broker sends again whatever
            # was not acknowledged.
            self._fail(BrokerUnavailable("messages came faster than the journal could sync"))
            return
        payload = bytes(message.payload[: MAX_MESSAGE_BYTES + 1])
        self._inbox.topics.append(message.topic)
        self._inbox.payloads.append(payload)
        self._inbox.packet_ids.append(message.mid if message.qos else 0)
        self._inbox.flags.append(message.retain * RETAINED | message.dup * REDELIVERED)
        self._inbox.received_ms.append(time.time_ns() // 1_000_000)
        self._inbox_bytes += len(payload) + len(message.topic)
        self._arrived.set()
