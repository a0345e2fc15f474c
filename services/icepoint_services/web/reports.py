"""The reports, as downloads."""

from typing import Annotated, Literal

from fastapi import APIRouter, Query, Response
from pydantic import Base64Bytes, BaseModel, Field

from icepoint_services.web.backend import Backend, Service, attachment, find_sensor
from icepoint_services.web.bodies import OfSensor
from icepoint_services.web.queries import FleetQuery, ImpactQuery, Name, Period, time_ms
from icepoint_services.web.report_process import draw

api = APIRouter(prefix="/api/v1/report")

_MEDIA_TYPES = {"pdf": "application/pdf", "html": "text/html"}


class File(BaseModel):
    format: Literal["pdf", "html"] = "pdf"


class StabilityFile(File, Period):
    sensor: Name


class PlantFile(File, Period):
    area: Name | None = None


class FleetFile(File, FleetQuery):
    pass


class ImpactFile(File, ImpactQuery):
    pass


class BathRun(File, OfSensor):
    file_name: str = Field(max_length=60)
    file_base64: Base64Bytes = Field(strict=False)
    uncertainty_kelvin: float | None = Field(default=None, gt=0)
    lead_ohms: float = Field(default=0, ge=0)


@api.get("/stability")
async def stability(service: Service, query: Annotated[StabilityFile, Query()]) -> Response:
    tag = find_sensor(service.watcher.plant, query.sensor).tag
    arguments = tag, *query.span_ms(service.config)
    return await _file(
        service, query, f"{tag}-stability", "tools.reports.stability.stability_report", arguments
    )


@api.get("/plant")
async def plant(service: Service, query: Annotated[PlantFile, Query()]) -> Response:
    name = f"{query.area or 'plant'}-review"
    arguments = query.area, *query.span_ms(service.config)
    return await _file(service, query, name, "tools.reports.plant.plant_report", arguments)


@api.get("/fleet")
async def fleet(service: Service, query: Annotated[FleetFile, Query()]) -> Response:
    arguments = query.by, *query.span_ms(service.config)
    return await _file(
        service, query, f"fleet-by-{query.by}", "tools.reports.fleet.fleet_report", arguments
    )


@api.get("/impact")
async def impact(service: Service, query: Annotated[ImpactFile, Query()]) -> Response:
    if name := query.standard:
        arguments = name, *query.span_ms(service.config), query.error_kelvin
        return await _file(
            service, query, f"{name}-impact", "tools.reports.impact.standard_report", arguments
        )
    tag = find_sensor(service.watcher.plant, query.sensor or "").tag
    at_ms = time_ms(service.config, query.at)
    return await _file(
        service, query, f"{tag}-impact", "tools.reports.impact.impact_report", (tag, at_ms)
    )


@api.post("/verification")
async def verification(service: Service, run: BathRun) -> Response:
    tag = find_sensor(service.watcher.plant, run.sensor).tag
    arguments = tag, run.file_name, run.file_base64, run.uncertainty_kelvin, run.lead_ohms
    return await _file(
        service, run, f"{tag}-verification", "web.bath_run.bath_run_report", arguments
    )


async def _file(
    service: Backend, file: File, name: str, maker: str, arguments: tuple[object, ...]
) -> Response:
    content = await draw(service.config, maker, arguments, file.format)
    headers = attachment(name, file.format)
    return Response(content, headers=headers, media_type=_MEDIA_TYPES[file.format])
