"""A collector with its journal, in the test's own event loop."""

import asyncio
import uuid
from contextlib import asynccontextmanager, closing

import pytest

from icepoint_ingest.batches import REDELIVERED, Messages
from icepoint_ingest.journal import Journal, unpack
from icepoint_ingest.mqtt.collector import Collector
from icepoint_ingest.mqtt.connection import Broker

both = pytest.mark.parametrize("protocol", ["5", "3.1.1"])


class Bench:
    def __init__(self, folder, broker, protocol="auto", port=None, **settings):
        self.folder, self.broker = folder, broker
        # Its own, for a broker may serve several tests.
        self.client_id = f"test-{uuid.uuid4().hex[:12]}"
        self.address = Broker("127.0.0.1", port or broker.port, protocol=protocol, **settings)

    @asynccontextmanager
    async def collecting(self, topics=("a/#",), journal_class=Journal):
        with closing(journal_class(self.folder)) as journal:
            collector = Collector(self.address, self.client_id, topics, journal)
            task = asyncio.create_task(collector.run())
            try:
                await until(lambda: has_begun(collector) or task.done())
                yield collector
                assert not task.done(), task.exception()
            finally:
                task.cancel()
                await asyncio.wait([task])

    async def publish(self, payloads, topic="a/1", **options):
        await asyncio.to_thread(self.broker.publish, [(topic, p) for p in payloads], **options)

    def journalled(self):
        with closing(Journal(self.folder)) as journal:
            return Messages.from_frame(unpack(journal.read(0, 10**9, 10**9)))

    def fresh(self):
        """The payloads that count, in their order."""
        messages = self.journalled()
        pairs = zip(messages.payloads, messages.flags, strict=True)
        return [payload for payload, flags in pairs if not flags & REDELIVERED]

    async def wait_for(self, count):
        await until(lambda: len(self.journalled()) >= count)
        return self.journalled()


def has_begun(collector):
    return collector.subscribed or collector.journal_error or "subscription" in collector.problem


async def until(condition):
    async with asyncio.timeout(60):
        while not condition():
            await asyncio.sleep(0.05)


def numbers(count, first=0):
    return [b"%d" % n for n in range(first, first + count)]
