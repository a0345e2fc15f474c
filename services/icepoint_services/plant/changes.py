"""Noticing that the plant's files have changed under a running service."""

import logging
import threading
from collections.abc import Iterable
from pathlib import Path

from icepoint.errors import InputError
from icepoint.plant import Plant
from icepoint_services.config import Config
from icepoint_services.plant.loading import load_plant, plant_warnings, table_files

log = logging.getLogger(__name__)


class PlantWatcher:
    """The plant as its files last stood while they were right. Safe to share between threads."""

    def __init__(self, config: Config, plant: Plant) -> None:
        self.loaded = plant
        self.plant = plant  # The pipeline moves it on to `loaded`, once the records have followed.
        self.problem = ""  # What is wrong with the files now.
        self._config = config
        self._lock = threading.Lock()
        self._own_files = config.sensors, config.calibrations, config.groups
        # The files that the last load read, or tried to read, as they stood then.
        self._seen = self._read = _stamps([*self._own_files, *table_files(config, plant).values()])

    def poll(self, *, at_once: bool = False) -> None:
        """Load changed files. Unless `at_once`, only when unchanged since the last poll too.

        A file that is still being written would be read as a shorter list.
        """
        with self._lock:
            previous, self._seen = self._seen, _stamps(self._read)
            if self._seen == self._read or not (at_once or self._seen == previous):
                return
            had_calibrations = self._read[self._config.calibrations] is not None
            try:
                if had_calibrations and self._seen[self._config.calibrations] is None:
                    raise InputError(f"{self._config.calibrations} is gone. Put it back.")
                self._read = {path: self._seen[path] for path in self._own_files}
                self.loaded, self.problem = load_plant(self._config, self._watch), ""
            except (InputError, OSError) as error:
                if str(error) != self.problem:
                    for line in str(error).splitlines():
                        log.error("Keeping the plant as it was: %s", line)
                self.problem = str(error)
                return
            log.info("Loaded the changed plant files: %d sensors", len(self.loaded))
            for warning in plant_warnings(self.loaded):
                log.warning("%s", warning)

    def refuse(self, error: InputError) -> None:
        """The records cannot follow what was loaded."""
        with self._lock:
            log.error("Keeping the plant as it was: %s", error)
            self.loaded, self.problem = self.plant, str(error)

    def _watch(self, table: Path) -> None:
        self._read.setdefault(table, _stamp(table))


def _stamps(paths: Iterable[Path]) -> dict[Path, tuple[int, int] | None]:
    return {path: _stamp(path) for path in paths}


def _stamp(path: Path) -> tuple[int, int] | None:
    try:
        return path.stat().st_mtime_ns, path.stat().st_size
    except OSError:
        return None
