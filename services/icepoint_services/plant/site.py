"""A plant's folder, opened: its configuration, its sensors and its data."""

import time
from collections.abc import Iterator
from contextlib import closing, contextmanager, suppress
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path

from filelock import Timeout

from icepoint.plant import Plant
from icepoint_services.config import Config, load_config
from icepoint_services.plant.departures import tend_alerts
from icepoint_services.plant.edits import Edit
from icepoint_services.plant.loading import load_plant
from icepoint_services.storage.database import Database, connect, lock
from icepoint_services.storage.history import History
from icepoint_services.storage.integrity import FOR_A_COMMAND_BYTES, require_databases

# A service that is busy, or refuses the edit, holds a command up no longer than this.
_EDIT_WAIT_S = 5


@dataclass(frozen=True)
class Site:
    """Holds one database connection, so use it from one thread at a time."""

    config: Config
    plant: Plant
    db: Database

    @classmethod
    @contextmanager
    def open(cls, config_path: Path | None = None) -> Iterator["Site"]:
        """Read the files afresh, as each command does."""
        config = load_config(config_path)
        plant = load_plant(config)
        require_databases(config.data_dir, FOR_A_COMMAND_BYTES)
        with cls.of(config, plant) as site:
            site.await_edits()
            yield site

    @classmethod
    @contextmanager
    def of(cls, config: Config, plant: Plant) -> Iterator["Site"]:
        with closing(connect(config.data_dir)) as db:
            yield cls(config, plant, db)

    @property
    def data_dir(self) -> Path:
        return self.config.data_dir

    @cached_property
    def history(self) -> History:
        return History(self.db, self.data_dir)

    def await_edits(self) -> None:
        """Have the records follow this plant: here, or by whichever process runs the pipeline."""
        edit, deadline_s = Edit(self.history, self.config, self.plant), None
        while edit.is_pending():
            edit.check()
            with suppress(Timeout), lock(self.data_dir, "pipeline").acquire(timeout=0):
                edit.follow()
                break
            if deadline_s is None:
                deadline_s = time.monotonic() + _EDIT_WAIT_S
                with closing(self.history.open_journal()) as journal:
                    journal.append("edited")  # At any command's entry, the service reads the files.
            elif time.monotonic() > deadline_s:
                break
            time.sleep(0.05)
        if not self.service_is_running():
            tend_alerts(self.db, self.config)

    def service_is_running(self) -> bool:
        try:
            with lock(self.data_dir, "service").acquire(timeout=0):
                return False
        except Timeout:
            return True
