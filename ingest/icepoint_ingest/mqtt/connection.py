"""What the two MQTT clients have in common."""

import asyncio
import ssl
from abc import ABC, abstractmethod
from collections.abc import Collection, Sequence
from dataclasses import dataclass, field
from typing import Literal

from icepoint_ingest.batches import Messages

ANSWER_TIMEOUT_S = 15


class BrokerUnavailable(Exception):
    """The connection could not be made or was lost. Trying again may help."""


class BrokerRefused(BrokerUnavailable):
    """The broker answered and said no: to the credentials, a subscription or a message."""


class NoMqtt5(BrokerUnavailable):
    """The broker took the connection but did not answer in MQTT 5."""


@dataclass(frozen=True)
class Broker:
    """Where a broker is, and how to log in to it."""

    host: str
    port: int
    username: str | None = None
    password: str | None = field(default=None, repr=False)
    tls: ssl.SSLContext | None = None
    websocket_path: str | None = None
    protocol: Literal["auto", "5", "3.1.1"] = "auto"
    keep_alive_s: int = 30

    def __str__(self) -> str:
        return f"{self.host}:{self.port}"


class Connection(ABC):
    """A live connection. Once it is lost, every method raises `BrokerUnavailable`."""

    session_present = False

    def __init__(self) -> None:
        self._inbox = Messages()
        self._inbox_bytes = 0
        self._arrived = asyncio.Event()
        self._failure: BrokerUnavailable | None = None

    async def receive(self) -> Messages:
        """Wait for a message, then take all that have arrived. None is acknowledged yet."""
        while not self._inbox:
            self._raise_if_lost()
            self._arrived.clear()
            await self._arrived.wait()
        messages, self._inbox, self._inbox_bytes = self._inbox, Messages(), 0
        return messages

    @abstractmethod
    def acknowledge(self, packet_ids: Sequence[int]) -> None:
        """Tell the broker that it may forget these messages. Id 0 (QoS 0) is passed over."""

    @abstractmethod
    async def linger(self, seconds: float) -> None:
        """Let messages gather, for one sync of the journal."""

    @abstractmethod
    async def catch_up(self) -> None:
        """Wait until the broker has read the acknowledgements so far."""

    @abstractmethod
    async def subscribe(self, topics: Collection[str]) -> None:
        """Subscribe at QoS 1."""

    @abstractmethod
    async def unsubscribe(self, topics: Collection[str]) -> None: ...

    @abstractmethod
    async def publish(self, messages: Sequence[tuple[str, bytes]], *, retain: bool = False) -> None:
        """Publish topics and payloads in order at QoS 1, and wait until the broker has them."""

    def _fail(self, failure: BrokerUnavailable) -> None:
        self._failure = self._failure or failure
        self._arrived.set()

    def _raise_if_lost(self) -> None:
        if self._failure:
            raise self._failure


def check_granted(topics: Collection[str], reason_codes: Sequence[int]) -> None:
    for topic, code in zip(topics, reason_codes, strict=False):
        if code >= 0x80:
            raise BrokerRefused(
                f"it refused the subscription to {topic}. Let this user read it in the broker's ACL"
            )


def refused_login(reason: object) -> BrokerRefused:
    return BrokerRefused(
        f"it refused the connection ({reason}). Check username and password under [mqtt]"
    )
