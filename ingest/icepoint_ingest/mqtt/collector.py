"""The collector: from the broker into the journal, and only then the acknowledgement."""

import asyncio
import logging
import time
from collections.abc import Callable, Collection

from icepoint_ingest.backoff import Backoff
from icepoint_ingest.journal import CannotWrite, Journal
from icepoint_ingest.mqtt.client import connect
from icepoint_ingest.mqtt.connection import Broker, BrokerRefused, BrokerUnavailable, Connection
from icepoint_ingest.mqtt.redeliveries import Redeliveries
from icepoint_ingest.threads import in_task, in_thread

log = logging.getLogger(__name__)

# A batch this large means a backlog, so the next is taken at once.
_BUSY_BATCH = 1000
_LONGEST_LINGER_S = 0.05
_LINGERING_RATE_HZ = 20_000  # Lingering never holds intake below this.
_CONFIRM_EVERY_S = 2
_ASK_AGAIN_S = 10


class Collector:
    """Keeps one persistent session alive. `has_room` says whether the disk can take more."""

    def __init__(
        self,
        broker: Broker,
        client_id: str,
        topics: Collection[str],
        journal: Journal,
        has_room: Callable[[], bool] = lambda: True,
    ) -> None:
        self.broker = broker
        self.client_id = client_id
        self.topics = set(topics)
        self._journal = journal
        self._has_room = has_room
        self._acknowledged_id = 0  # The last entry acknowledged on the present connection.
        self._costs: list[str] = []
        self.connection: Connection | None = None
        self.has_tried = False  # The broker has a session for us by now, if it gives one at all.
        self.subscribed = False
        self.problem = "it is not connected yet"  # Why not, while not subscribed.
        self.journal_error: CannotWrite | None = None
        self.lost_sessions = 0  # Times that the broker had forgotten us, and so our queue.

    @property
    def is_holding_off(self) -> bool:
        """It stays away from the broker, since it could not keep what came."""
        return not self._has_room() or self.journal_error is not None

    async def run(self) -> None:
        backoff = Backoff(longest_s=10)
        while True:
            started = time.monotonic()
            try:
                if self._has_room():
                    await in_task(self._collect())
                self._report("intake is stopped, because the disk is nearly full")
            except* BrokerUnavailable as errors:
                self._report(str(errors.exceptions[0]))
            except* CannotWrite as errors:
                # Hanging up leaves the messages with the broker, which has room to queue them.
                self.journal_error = CannotWrite(errors.exceptions[0])
                self._report(f"the journal cannot be written ({self.journal_error})")
            finally:
                self.connection, self.subscribed, self.has_tried = None, False, True
            if time.monotonic() - started > 5:
                backoff.reset()
            await backoff.wait()

    def _report(self, problem: str) -> None:
        if problem != self.problem:
            log.warning("No intake from the broker at %s: %s. Retrying.", self.broker, problem)
        self.problem = problem

    async def _collect(self) -> None:
        earlier_topics = await in_thread(self._journal.subscriptions)
        unconfirmed = await in_thread(self._journal.unconfirmed)
        redeliveries = await in_thread(Redeliveries, self._journal.recent_messages(), unconfirmed)
        self._acknowledged_id = 0
        await in_thread(self._journal.set_subscriptions, earlier_topics)  # Is it writable?
        self.journal_error = None
        async with (
            connect(self.broker, self.client_id) as connection,
            asyncio.TaskGroup() as tasks,
        ):
            self.connection = connection
            if earlier_topics and not connection.session_present:
                self.lost_sessions += 1
            # A backlog comes ahead of the answer to SUBSCRIBE, so intake has to run already.
            journal_free = asyncio.Lock()
            tasks.create_task(self._take_in(connection, redeliveries, journal_free))
            tasks.create_task(self._confirm(connection, redeliveries, journal_free))
            if dropped := earlier_topics - self.topics:
                await connection.unsubscribe(dropped)
            # Always, because a broker can report a session whose subscriptions it has lost.
            refused = await self._subscribe(connection, sorted(self.topics))
            async with journal_free:
                await in_thread(self._journal.set_subscriptions, self.topics)
            self.has_tried = True
            # Meanwhile the topics that were granted keep their readings and their alarms.
            while refused:
                await asyncio.sleep(_ASK_AGAIN_S)
                refused = await self._subscribe(connection, refused)
            self.subscribed, self.problem = True, ""
            log.info("Subscribed at %s to %s", self.broker, ", ".join(sorted(self.topics)))

    async def _subscribe(self, connection: Connection, topics: Collection[str]) -> Collection[str]:
        """Those that were refused."""
        try:
            await connection.subscribe(topics)
        except BrokerRefused as error:
            self._report(str(error))
            return error.topics
        finally:
            for cost in connection.terms.costs():
                if cost not in self._costs:
                    self._costs.append(cost)
                    log.warning("%s", cost)
        return ()

    async def _take_in(
        self, connection: Connection, redeliveries: Redeliveries, journal_free: asyncio.Lock
    ) -> None:
        largest = 0
        while True:
            messages = await connection.receive()
            if not self._has_room():
                raise BrokerUnavailable("intake is stopped, because the disk is nearly full")
            redeliveries.confirm(messages)
            async with journal_free:
                entry_id = await in_thread(self._journal.append_messages, messages)
            connection.acknowledge(messages.packet_ids)
            self._acknowledged_id = entry_id
            # The broker's window is at least the largest batch, so intake cannot stall behind it.
            largest = max(largest, len(messages))
            if len(messages) < _BUSY_BATCH:
                await connection.linger(min(_LONGEST_LINGER_S, largest / _LINGERING_RATE_HZ))

    async def _confirm(
        self, connection: Connection, redeliveries: Redeliveries, journal_free: asyncio.Lock
    ) -> None:
        """Let the journal forget what the broker is sure not to send again.

        The in-flight window is no bound on that: Mosquitto 2.0.11 sends a whole backlog before
        it has read the acknowledgements.
        """
        confirmed_id = 0
        while True:
            await asyncio.sleep(_CONFIRM_EVERY_S)
            if self._acknowledged_id > confirmed_id and redeliveries.are_over:
                confirmed_id = self._acknowledged_id
                await connection.catch_up()
                async with journal_free:
                    await in_thread(self._journal.confirm, confirmed_id)
