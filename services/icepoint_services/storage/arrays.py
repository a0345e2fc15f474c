"""Between what is stored and the arrays that the signal checks work on."""

import io
import zipfile
from collections.abc import Mapping

import numpy as np
import polars as pl

from icepoint.readings import Readings
from icepoint.rollups import MICRO
from icepoint.signals.runs import Ints
from icepoint_services.storage.database import Database

READINGS_COLUMNS = ("sensor", "time_ms", "ohms", "microcelsius", "quality")


def load_arrays(db: Database, name: str) -> Mapping[str, np.ndarray]:
    """Each is unpacked when it is asked for."""
    saved = db.load_state(name)
    return np.load(io.BytesIO(saved), allow_pickle=False) if saved else {}


def save_arrays(db: Database, name: str, arrays: Mapping[str, np.ndarray]) -> None:
    """As numpy's .npz. Half of a plant's state is zeros, which alone are cheap to compress."""
    buffer = io.BytesIO()
    with zipfile.ZipFile(buffer, "w", compresslevel=1) as archive:
        for key, array in arrays.items():
            is_sparse = 8 * np.count_nonzero(array.view(np.uint8)) < array.nbytes
            archive.compression = zipfile.ZIP_DEFLATED if is_sparse else zipfile.ZIP_STORED
            with archive.open(f"{key}.npy", "w", force_zip64=True) as file:
                np.save(file, array, allow_pickle=False)
    db.save_state(name, buffer.getbuffer())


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
