import asyncio

import httpx
import pytest
from starlette.applications import Starlette
from starlette.responses import Response
from starlette.routing import Route

from gridrisk.flows import retries


@pytest.mark.parametrize(("locked", "status", "tries"), [(0, 201, 1), (2, 201, 3), (9, 503, 4)])
def test_a_request_is_repeated_while_the_database_is_locked(monkeypatch, locked, status, tries):
    monkeypatch.setattr(retries, "_PAUSES_S", (0, 0, 0))
    bodies = []

    async def create(request):
        bodies.append(await request.body())
        if len(bodies) <= locked:
            raise OSError("database is locked")
        return Response(status_code=201)

    async def post():
        handlers = {Exception: lambda request, error: Response(status_code=503)}
        app = retries.with_retries(
            Starlette(routes=[Route("/", create, methods=["POST"])], exception_handlers=handlers)
        )
        async with httpx.AsyncClient(transport=httpx.ASGITransport(app, raise_app_exceptions=False)) as client:
            return await client.post("http://127.0.0.1/", content=b"form")

    assert asyncio.run(post()).status_code == status
    assert bodies == [b"form"] * tries
