"""The web application."""

from fastapi import FastAPI
from fastapi.responses import JSONResponse

from icepoint_services.config import Config
from icepoint_services.plant.changes import PlantWatcher
from icepoint_services.running.vitals import Vitals


def create_app(config: Config, watcher: PlantWatcher, vitals: Vitals) -> FastAPI:
    app = FastAPI(docs_url=None, redoc_url=None)

    @app.get("/healthz")
    async def healthz() -> JSONResponse:
        problems = vitals.problems()
        return JSONResponse(
            {"healthy": not problems, "problems": problems}, 503 if problems else 200
        )

    return app
