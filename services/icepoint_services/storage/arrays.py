"""Between what is stored and the arrays that the signal checks work on."""

import io
import zipfile
from collections.abc import Iterator, Mapping

import numpy as np
import polars as pl

from icepoint.readings import Readings
from icepoint.rollups import MICRO
from icepoint.signals.runs import Ints
from icepoint_services.storage.database import Database

READINGS_COLUMNS = ("sensor", "time_ms", "ohms", "microcelsius", "quality")
_PIECE_ROWS = 10_000
_PIECES = "name = ?1 OR name GLOB ?1 || '+*'"

Arrays = Mapping[str, np.ndarray]


def load_arrays(db: Database, name: str) -> Iterator[Arrays]:
    """In pieces that each have some of the sensors. An array is unpacked when it is asked for."""
    for (piece,) in db.execute(f"SELECT name FROM state WHERE {_PIECES}", (name,)).fetchall():
        yield np.load(io.BytesIO(db.load_state(piece) or b""), allow_pickle=False)


def save_arrays(db: Database, name: str, arrays: Arrays) -> None:
    """Each has a row for each of its `tags`. In pieces, for SQLite copies a value twice."""
    with db.transaction():
        db.execute(f"DELETE FROM state WHERE {_PIECES}", (name,))
        for start in range(0, len(arrays["tags"]), _PIECE_ROWS):
            piece = {key: array[start : start + _PIECE_ROWS] for key, array in arrays.items()}
            db.save_state(f"{name}+{start}" if start else name, _as_npz(piece))


def _as_npz(arrays: Arrays) -> memoryview:
    """Half of a plant's state is zeros, which alone are cheap to compress."""
    buffer = io.BytesIO()
    with zipfile.ZipFile(buffer, "w", compresslevel=1) as archive:
        for key, array in arrays.items():
            is_sparse = 8 * np.count_nonzero(array.view(np.uint8)) < array.nbytes
            archive.compression = zipfile.ZIP_DEFLATED if is_sparse else zipfile.ZIP_STORED
            with archive.open(f"{key}.npy", "w", force_zip64=True) as file:
                np.save(file, array, allow_pickle=False)
    return buffer.getbuffer()


def filled(column: pl.Series, value: int) -> Ints:
    """With `value` for null. To fill a column that has none would cost a small batch dearly."""
    return (column.fill_null(value) if column.has_nulls() else column).to_numpy()


def as_readings(frame: pl.DataFrame) -> Readings:
    """Of stored readings that also have their sensor's `index`."""
    return Readings(
        sensor=frame["index"].to_numpy(),
        time_ms=frame["time_ms"].to_numpy(),
        ohms=frame["ohms"].to_numpy(),
        celsius=frame["microcelsius"].to_numpy() / MICRO,
        quality=frame["quality"].to_numpy(),
    )
