"""What handlers are given: the running service's plant, and the parameters that they share."""

import re
import threading
import time
from collections.abc import Iterator
from contextlib import AbstractContextManager, contextmanager
from typing import Annotated

import polars as pl
from fastapi import Depends, HTTPException, Query, Request

from icepoint.errors import InputError
from icepoint.plant import Plant, Sensor
from icepoint.series import MAX_NAME_CHARS
from icepoint_services.config import Config
from icepoint_services.monitoring.status import read_listed_status
from icepoint_services.monitoring.vitals import Vitals
from icepoint_services.plant.changes import PlantWatcher
from icepoint_services.plant.site import Site

_SHARED_S = 2.5  # Just under the pause between two refreshes of a page.


class Backend:
    """Handlers run in threads, so each opens a site of its own."""

    def __init__(self, config: Config, watcher: PlantWatcher, vitals: Vitals) -> None:
        self.config, self.watcher, self.vitals = config, watcher, vitals
        self._lock = threading.Lock()
        self._shared: tuple[Plant, float, pl.DataFrame] | None = None

    def reading(self) -> AbstractContextManager[Site]:
        return Site.of(self.config, self.watcher.plant)

    @contextmanager
    def writing(self) -> Iterator[Site]:
        """Whoever changes something sees the change at once."""
        with self.reading() as site:
            yield site
        with self._lock:
            self._shared = None

    def status(self, site: Site) -> pl.DataFrame:
        """The status, shared for a moment, so that many screens cost little more than one."""
        with self._lock:
            shared = self._shared
            if shared is None or shared[0] is not site.plant or time.monotonic() > shared[1]:
                self._shared = shared = None  # Two would be a large plant's peak of memory.
                status = read_listed_status(site)
                shared = self._shared = site.plant, time.monotonic() + _SHARED_S, status
            return shared[2]


def find_sensor(plant: Plant, tag: str) -> Sensor:
    try:
        return plant.sensor(tag)
    except InputError as error:
        raise HTTPException(404, str(error)) from None


def attachment(name: str, suffix: str) -> dict[str, str]:
    """The header that makes an answer a download."""
    plain = re.sub(r"[^A-Za-z0-9-]+", "_", name)
    return {"Content-Disposition": f'attachment; filename="{plain}.{suffix}"'}


async def backend_of(request: Request) -> Backend:
    backend: Backend = request.app.state.backend
    return backend


Service = Annotated[Backend, Depends(backend_of)]
# A tag may hold "/" or be "..", which no path can carry. So it always travels as a parameter.
Tag = Annotated[str, Query(max_length=MAX_NAME_CHARS)]
