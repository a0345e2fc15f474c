"""What is remembered of each edge node between messages, and across restarts."""

from dataclasses import dataclass, field

from pydantic import TypeAdapter

from icepoint.times import MINUTE_MS
from icepoint_ingest.decoders.values import Unreadable
from icepoint_ingest.limits import MAX_SPARKPLUG_METRICS, MAX_SPARKPLUG_NODES

REBIRTH_EVERY_MS = 5 * MINUTE_MS
_SEQUENCE_SIZE = 256
# A number up to this far behind is a message out of order, not nearly 256 lost.
_REORDER_WINDOW = 8
# Sequence numbers change with every message, and the state is saved whole. Above this many nodes
# and metrics that is too much to write each time, so they start afresh after a restart.
_SAVE_SEQUENCES_UP_TO = 5_000


@dataclass
class Birth:
    """The metrics that a node or a device declared."""

    names: dict[int, str] = field(default_factory=dict)  # by alias
    datatypes: dict[str, int] = field(default_factory=dict)  # by name

    @property
    def size(self) -> int:
        return 1 + max(len(self.names), len(self.datatypes))


@dataclass
class Session:
    births: dict[str, Birth] = field(default_factory=dict)  # by device; "" is the node itself
    birth_number: int | None = None  # `bdSeq`, which pairs a death with its birth
    sequence: int | None = None
    rebirth_asked_ms: int | None = None


_STATE = TypeAdapter(dict[str, Session])


class Sessions:
    """Sessions by "<group>/<node>"."""

    def __init__(self, state: bytes | None) -> None:
        self._sessions = _STATE.validate_json(state) if state else {}
        self._size = sum(b.size for s in self._sessions.values() for b in s.births.values())
        self._changed = False

    def take_state(self) -> bytes | None:
        if not self._changed:
            return None
        self._changed = False
        exclude = None if self._saves_sequences else {"__all__": {"sequence"}}
        return _STATE.dump_json(dict(sorted(self._sessions.items())), exclude=exclude)

    def __getitem__(self, node: str) -> Session:
        if node not in self._sessions:
            if len(self._sessions) >= MAX_SPARKPLUG_NODES:
                raise Unreadable(
                    f"more than {MAX_SPARKPLUG_NODES:,} Sparkplug nodes: narrow the topic"
                )
            self._sessions[node] = Session()
            self._changed = True
        return self._sessions[node]

    def declare(self, node: str, device: str, birth: Birth) -> None:
        births = self[node].births
        size = self._size + birth.size - (births[device].size if device in births else 0)
        if size > MAX_SPARKPLUG_METRICS:
            self.forget(node, device)
            raise Unreadable(
                f"births declare more than {MAX_SPARKPLUG_METRICS:,} metrics: narrow the topic"
            )
        births[device], self._size, self._changed = birth, size, True

    def forget(self, node: str, device: str) -> None:
        """Drop the aliases of a device, or of a node and its devices."""
        births = self[node].births
        devices = [device] if device else list(births)
        self._size -= sum(births.pop(name).size for name in devices if name in births)
        self._changed = True

    def restart(self, node: str, birth_number: int | None, sequence: int | None) -> None:
        session = self[node]
        session.birth_number, session.sequence, self._changed = birth_number, sequence, True

    def advance(self, node: str, sequence: int) -> int | None:
        """How many messages were missed before this one, or None if that cannot be known."""
        session = self[node]
        step = None if session.sequence is None else (sequence - session.sequence) % _SEQUENCE_SIZE
        if step is not None and not 0 < step < _SEQUENCE_SIZE - _REORDER_WINDOW:
            return 0
        session.sequence = sequence
        self._changed |= self._saves_sequences
        return None if step is None else step - 1

    def may_ask_rebirth(self, node: str, now_ms: int) -> bool:
        """True at most once in `REBIRTH_EVERY_MS`: a birth costs the node and every other host."""
        session = self[node]
        asked_ms = session.rebirth_asked_ms
        if asked_ms is not None and abs(now_ms - asked_ms) < REBIRTH_EVERY_MS:
            return False
        session.rebirth_asked_ms, self._changed = now_ms, True
        return True

    @property
    def _saves_sequences(self) -> bool:
        return self._size + len(self._sessions) <= _SAVE_SEQUENCES_UP_TO
