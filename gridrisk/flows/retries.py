"""Repeats a request that found Prefect's database locked.

The server then answers 503 and expects a retry. Prefect's Python client makes one, but its UI does not, so a press of
Submit would now and then start nothing.
"""

import asyncio
from collections.abc import Awaitable, Callable
from typing import Any

Application = Callable[[Any, Any, Any], Awaitable[None]]

_PAUSES_S = (0.1, 0.3, 1.0, 2.0)


def with_retries(app: Application) -> Application:
    async def serve(scope: Any, receive: Any, send: Any) -> None:
        if scope["type"] != "http":
            return await app(scope, receive, send)
        request = [await receive()]
        while request[-1].get("more_body"):
            request.append(await receive())

        async def is_answered(is_last: bool) -> bool:
            unread, is_refused = list(request), False

            async def replay() -> Any:
                return unread.pop(0) if unread else await receive()

            async def pass_on(message: Any) -> None:
                nonlocal is_refused
                is_refused |= message.get("status") == 503 and not is_last
                if not is_refused:
                    await send(message)

            try:
                await app(dict(scope), replay, pass_on)
            except Exception:  # the database's error is raised again after its 503
                if not is_refused:
                    raise
            return not is_refused

        for pause_s in _PAUSES_S:
            if await is_answered(False):
                return None
            await asyncio.sleep(pause_s)
        await is_answered(True)

    return serve
