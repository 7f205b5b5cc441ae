"""The web application around the API: its page, health, metrics and errors."""

from importlib import resources

from fastapi import FastAPI, HTTPException, Request
from fastapi.exceptions import RequestValidationError
from fastapi.responses import JSONResponse, Response
from prometheus_client import generate_latest

import beamctl
from beamctl.controller.daemon.runtime.service import Service
from beamctl.controller.daemon.web.access import Access
from beamctl.controller.daemon.web.api import job_router, setting_router, watching_router
from beamctl.controller.daemon.web.guards import Guards
from beamctl.controller.daemon.web.history_routes import history_router
from beamctl.controller.daemon.web.jobs import BusyError, Jobs
from beamctl.controller.daemon.web.metrics import node_registry
from beamctl.controller.daemon.web.models import Health, Problem
from beamctl.controller.daemon.web.peer_routes import peer_router
from beamctl.core.errors import BeamctlError, InputError

STALLED_AFTER_S = 120.0
_MEDIA_TYPES = {"html": "text/html", "css": "text/css", "js": "text/javascript", "svg": "image/svg+xml"}


async def _explain_invalid(_request: Request, error: RequestValidationError) -> JSONResponse:
    problem = error.errors()[0]
    key = next((part for part in problem["loc"][1:] if isinstance(part, str)), None)
    detail = f"{key}: {problem['msg']}." if key else "The body must be a JSON object, as application/json."
    return JSONResponse({"detail": f"{detail} See /v1/openapi.json."}, 422)


async def _explain_refusal(_request: Request, error: BeamctlError) -> JSONResponse:
    return JSONResponse({"detail": str(error)}, 409 if isinstance(error, BusyError | InputError) else 503)


def _add_monitoring(app: FastAPI, service: Service) -> None:
    control, registry = service.control, node_registry(service)

    def verdict(response: Response, ok: bool) -> Health:
        response.status_code = 200 if ok else 503
        return Health(ok=ok)

    @app.get("/healthz", tags=["monitoring"], responses={503: {"model": Health}})
    async def healthy(response: Response) -> Health:
        """Whether the control loop runs. It needs no token."""
        return verdict(response, control.watchdog.age_s < STALLED_AFTER_S)

    @app.get("/readyz", tags=["monitoring"], responses={503: {"model": Health}})
    async def ready(response: Response) -> Health:
        """Whether the link is up, degraded or held, with a sound meter. It needs no token."""
        status = control.status
        return verdict(response, status.stretch.condition.available and not status.meter_problem)

    @app.get("/metrics", tags=["monitoring"], response_class=Response)
    async def metrics() -> Response:
        """Prometheus's text format."""
        return Response(generate_latest(registry), media_type="text/plain; version=0.0.4")


def _add_page(app: FastAPI) -> list[str]:
    """Serve the page from memory, and return its paths."""
    files = {file.name: file.read_bytes() for file in (resources.files(__package__) / "page").iterdir()}

    @app.get("/page/{name}", include_in_schema=False)
    async def page_file(name: str) -> Response:
        if name not in files:
            raise HTTPException(404)
        return Response(files[name], media_type=_MEDIA_TYPES.get(name.rpartition(".")[2]))

    @app.get("/", include_in_schema=False)
    async def page() -> Response:
        return await page_file("index.html")

    return ["/", *(f"/page/{name}" for name in files)]


def web_app(service: Service, access: Access, listen_host: str) -> Guards:
    # FastAPI's own documentation pages load scripts from elsewhere, so only the schema is served.
    app = FastAPI(
        title="beamctl",
        version=beamctl.__version__,
        openapi_url="/v1/openapi.json",
        docs_url=None,
        redoc_url=None,
        responses={"4XX": {"model": Problem}},
        exception_handlers={RequestValidationError: _explain_invalid, BeamctlError: _explain_refusal},
        generate_unique_id_function=lambda route: route.name,
        telemetry={"tracing": False, "metrics": False, "logs": False, "auto_configure": False},
    )
    jobs = Jobs(service)
    app.include_router(watching_router(service, jobs, access))
    app.include_router(history_router(service, jobs))
    app.include_router(peer_router(service.control.node))
    app.include_router(job_router(service, jobs))
    app.include_router(setting_router(service, jobs))
    _add_monitoring(app, service)
    open_paths = {"/healthz", "/readyz", "/v1/openapi.json", *_add_page(app)}
    schema = app.openapi()
    schema["components"]["securitySchemes"] = {"token": {"type": "http", "scheme": "bearer"}}
    schema["security"] = [{"token": []}] if access.tokens.operator else []
    return Guards(app, access, listen_host, open_paths)
