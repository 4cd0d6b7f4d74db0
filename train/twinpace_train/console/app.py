"""The routes. A page and its twin in the API are made from the same report."""

import asyncio
import logging
from collections.abc import Awaitable, Callable
from importlib.resources import files
from typing import Any, Literal, NamedTuple, get_args
from urllib.parse import parse_qsl

from prometheus_client import CONTENT_TYPE_LATEST
from starlette.applications import Starlette
from starlette.concurrency import run_in_threadpool
from starlette.exceptions import HTTPException
from starlette.requests import Request
from starlette.responses import HTMLResponse, JSONResponse, RedirectResponse, Response
from starlette.routing import Route

from twinpace import __version__
from twinpace.errors import TwinpaceError, did_you_mean
from twinpace_train.console.access import DELAY, Access, Visitor
from twinpace_train.console.accounts import SESSION_SECONDS
from twinpace_train.console.display import FOR_TEMPLATES, link
from twinpace_train.console.guard import HEADERS, Guard
from twinpace_train.console.metrics import exposition
from twinpace_train.console.overview import overview
from twinpace_train.console.plant import plant_report
from twinpace_train.console.queries import (
    ActionRequest,
    ApprovalQuery,
    FleetQuery,
    PlantQuery,
    Query,
    SignalsQuery,
    parsed,
)
from twinpace_train.console.signals import BadQueryError, signals_report
from twinpace_train.life_cycle.policy import Stage
from twinpace_train.server.approval import NothingWaitsError, candidate_report, known
from twinpace_train.server.database import StoreError
from twinpace_train.server.model_registry import ModelRegistry
from twinpace_train.server.operating import MAX_COMMENT, Person, UnknownPlantError, desk, find_plant
from twinpace_train.server.settings import ServerSettings
from twinpace_train.server.store import FleetStore
from twinpace_train.server.vitals import Vitals
from twinpace_train.templates import render

log = logging.getLogger(__name__)

_TYPES = {"css": "text/css", "js": "text/javascript", "svg": "image/svg+xml"}
_ASSETS = {
    "console.css": ("page.css", "console/console.css"),
    "live.js": ("console/live.js",),
    "plant.js": ("axes.js", "plot.js", "console/charts.js", "console/plant.js"),
    "approval.js": ("axes.js", "plot.js", "console/charts.js", "console/approval.js"),
    "icon.svg": ("console/icon.svg",),
}
_STATUSES = {UnknownPlantError: 404, NothingWaitsError: 404, BadQueryError: 400, StoreError: 503}

Need = Literal["nothing", "viewer", "operator"]


class Visit(NamedTuple):
    request: Request
    body: bytes = b""
    visitor: Visitor = Visitor()

    @property
    def is_page(self) -> bool:
        return not self.request.scope["path"].startswith(("/api/", "/metrics", "/health"))

    @property
    def form(self) -> dict[str, str]:
        return dict(parse_qsl(self.body.decode(errors="replace")))

    @property
    def here(self) -> str:
        query = self.request.scope["query_string"].decode(errors="replace")
        return f"{self.request.scope['path']}?{query}".rstrip("?") if self.request.method == "GET" else "/"

    def query(self, kind: type[Query]) -> Query:
        """A misspelt key is an error in the API. A page lets it pass, since mail programs add their own to a link."""
        given = self.request.query_params.items()
        return parsed(kind, {key: value for key, value in given if key in kind.model_fields or not self.is_page})


class Console:
    def __init__(self, settings: ServerSettings, listening: str, vitals: Vitals) -> None:
        self._settings, self._vitals, self._registry = settings, vitals, ModelRegistry(settings)
        self._guard, self._access = Guard(settings.console, listening), Access(settings.store)

    def app(self) -> Starlette:
        table: list[tuple[str, str, Need, Callable[[Visit], Response]]] = [
            ("GET", "/", "viewer", self._fleet),
            ("GET", "/plant", "viewer", self._plant),
            ("GET", "/approval", "viewer", self._approval),
            ("POST", "/actions", "operator", self._act),
            ("GET", "/login", "nothing", self._login_form),
            ("POST", "/login", "nothing", self._log_in),
            ("POST", "/logout", "nothing", self._log_out),
            ("GET", "/assets/{name}", "nothing", self._asset),
            ("GET", "/api/v1/fleet", "viewer", self._fleet),
            ("GET", "/api/v1/plant", "viewer", self._plant),
            ("GET", "/api/v1/signals", "viewer", self._signals),
            ("GET", "/api/v1/approval", "viewer", self._approval),
            ("POST", "/api/v1/actions", "operator", self._act),
            ("GET", "/health", "nothing", self._health),
            ("GET", "/metrics", "viewer", self._metrics),
            ("GET", "/{rest:path}", "nothing", self._nowhere),
        ]
        routes = [Route(path, self._endpoint(need, handler), methods=[method]) for method, path, need, handler in table]
        return Starlette(routes=routes)

    def _endpoint(self, need: Need, handler: Callable[[Visit], Response]) -> Callable[[Request], Awaitable[Response]]:
        async def endpoint(request: Request) -> Response:
            try:
                response = await run_in_threadpool(
                    self._answer, Visit(request, await self._guard.admit(request)), need, handler
                )
            except HTTPException as error:
                response = JSONResponse({"error": error.detail}, error.status_code)
            if request.scope.get("wrong_token"):
                await asyncio.sleep(DELAY)
            response.headers.update(HEADERS)
            return response

        return endpoint

    def _answer(self, visit: Visit, need: Need, handler: Callable[[Visit], Response]) -> Response:
        try:
            visit = visit._replace(visitor=self._access.visitor(visit.request))
            self._permit(visit, need)
            return handler(visit)
        except HTTPException as error:
            return self._refusal(visit, error)
        except TwinpaceError as error:
            return self._refusal(visit, HTTPException(_STATUSES.get(type(error), 409), str(error)))
        except OSError as error:
            log.warning("console: %s", error)
            return self._refusal(visit, HTTPException(503, f"{error}. Check the server's permissions and free space."))

    def _permit(self, visit: Visit, need: Need) -> None:
        visitor = visit.visitor
        if need == "nothing" or (need == "viewer" and (visitor.account or self._guard.is_local(visit.request))):
            return
        if not visit.is_page and (visitor.account is None or visitor.session):
            raise HTTPException(401, "This needs a token. Send it as 'Authorization: Bearer TOKEN'.")
        if visitor.account is None:
            raise HTTPException(401, "Nothing was done, since you are not logged in." if need == "operator" else "")
        if not visitor.operates:
            raise HTTPException(403, f"{visitor.account.name} is a viewer, and only an operator can do this.")
        if visit.is_page:
            visitor.check_csrf(visit.form.get("csrf", ""))

    def _refusal(self, visit: Visit, error: HTTPException) -> Response:
        status, headers = error.status_code, dict(error.headers or {})
        if not visit.is_page:
            headers |= {"WWW-Authenticate": "Bearer"} if status == 401 else {}
            return JSONResponse({"error": error.detail}, status, headers)
        back = _within(visit.form.get("next", visit.here))
        if status == 401 and visit.request.method == "GET":
            return RedirectResponse(link("/login", next=back), 303)
        page = "login" if status in (401, 429) else "error"
        response = self._page(visit, page, status, error=error.detail, back=back)
        response.headers.update(headers)
        return response

    def _page(self, visit: Visit, name: str, status: int = 200, **values: Any) -> Response:
        values |= {"visitor": visit.visitor, "here": visit.here, "problems": self._vitals.problems()}
        values |= {"software": __version__, "MAX_COMMENT": MAX_COMMENT, "STAGES": get_args(Stage)}
        return HTMLResponse(render(f"console/{name}.html", **FOR_TEMPLATES, **values), status)

    def _store(self) -> FleetStore:
        return FleetStore(self._settings.store, create=False)

    def _fleet(self, visit: Visit) -> Response:
        with self._store() as store:
            report = overview(self._settings, store, query := visit.query(FleetQuery))
        if visit.is_page:
            return self._page(visit, "fleet", fleet=report, query=query.model_dump(exclude_defaults=True))
        return JSONResponse(report)

    def _plant(self, visit: Visit) -> Response:
        query = visit.query(PlantQuery)
        with self._store() as store:
            report = plant_report(self._settings, store, self._registry, find_plant(store, query.gateway, query.plant))
        if not visit.is_page:
            return JSONResponse(report)
        done = next(
            (own for own in report["actions"] if repr(own["time"]) == visit.request.query_params.get("done")), None
        )
        return self._page(visit, "plant", p=report, done=done)

    def _signals(self, visit: Visit) -> Response:
        query = visit.query(SignalsQuery)
        with self._store() as store:
            key = find_plant(store, query.gateway, query.plant)
            return JSONResponse(signals_report(store, self._registry, key, query))

    def _approval(self, visit: Visit) -> Response:
        query = visit.query(ApprovalQuery)
        with self._store() as store:
            key = find_plant(store, query.gateway, query.plant)
            if visit.is_page and store.policy(key).candidate is None:  # as from an old notification
                return RedirectResponse(link("/plant", gateway=key.gateway, plant=key.plant), 303)
            report = candidate_report(store, self._registry, key)
        if visit.is_page:
            return self._page(visit, "approval", p=report)
        if query.output and (compared := self._registry.comparison(key, report["candidate"])):
            if query.output not in (names := [own["name"] for own in report["comparison"]["outputs"]]):
                raise BadQueryError(f"output: the plant has none of that name.{did_you_mean(query.output, names)}")
            curves = [list(map(known, own)) for own in compared.curves[:, :, names.index(query.output)].tolist()]
            report["curves"] = dict(zip(("measured", "current", "candidate"), curves, strict=True))
            report["curves"]["time"] = compared.time.tolist()
        return JSONResponse(report)

    def _act(self, visit: Visit) -> Response:
        fields = {key: value for key, value in visit.form.items() if key not in ("csrf", "next")}
        asked = parsed(ActionRequest, fields if visit.is_page else visit.body)
        assert visit.visitor.account is not None
        person = Person(visit.visitor.account.name, "console" if visit.is_page else "api")
        with desk(self._settings, asked.gateway, asked.plant, person, asked.comment) as operator:
            action = asked.carry_out(operator)
        log.info("console: %s: %r: %r", person.name, asked.gateway, action.outcome)
        if visit.is_page:
            return RedirectResponse(link("/plant", gateway=asked.gateway, plant=asked.plant, done=action.time), 303)
        return JSONResponse(action._asdict())

    def _login_form(self, visit: Visit) -> Response:
        return self._page(visit, "login", error="", back=_within(visit.request.query_params.get("next", "/")))

    def _log_in(self, visit: Visit) -> Response:
        session = self._access.log_in(visit.request, visit.form.get("token", ""))
        response = RedirectResponse(_within(visit.form.get("next", "/")), 303)
        secure = visit.request.scope["scheme"] == "https" or visit.request.headers.get("origin", "").startswith(
            "https:"
        )
        response.set_cookie(self._access.cookie, session, SESSION_SECONDS, secure=secure, httponly=True, samesite="lax")
        return response

    def _log_out(self, visit: Visit) -> Response:
        if visit.visitor.session:
            visit.visitor.check_csrf(visit.form.get("csrf", ""))
            self._access.log_out(visit.visitor)
        response = RedirectResponse("/", 303)
        response.delete_cookie(self._access.cookie)
        return response

    def _asset(self, visit: Visit) -> Response:
        if (name := visit.request.path_params["name"]) not in _ASSETS:
            return self._nowhere(visit)
        parts = [files("twinpace_train").joinpath(f"assets/{part}").read_bytes() for part in _ASSETS[name]]
        return Response(b"\n".join(parts), media_type=_TYPES[name.partition(".")[2]])

    def _health(self, visit: Visit) -> Response:
        problems = self._vitals.problems()
        return JSONResponse({"v": 1, "healthy": not problems, "problems": problems}, 503 if problems else 200)

    def _metrics(self, visit: Visit) -> Response:
        with self._store() as store:
            return Response(exposition(store, self._vitals), media_type=CONTENT_TYPE_LATEST)

    def _nowhere(self, visit: Visit) -> Response:
        raise HTTPException(404, "There is nothing to get at this address.")


def _within(target: str) -> str:
    """A login leads only to the console's own pages."""
    return target if target.partition("?")[0] in ("/", "/plant", "/approval") and target.isprintable() else "/"
