"""User-style FastAPI code for strict mypy."""

from typing import assert_type

from fastapi import FastAPI

from zero_middleware import GlobalContext, SessionInfo, no_turn
from zero_starlette import SessionMiddleware, Zero
from zero_starlette.fastapi import Context

app = FastAPI()
app.add_middleware(SessionMiddleware, secret_key="k", same_site="strict", idle_timeout=60)
app.add_middleware(SessionMiddleware, zero=Zero(secret_key="k", exclude=["/static"]))
app.add_middleware(SessionMiddleware, same_site="loose")  # type: ignore[arg-type]


@app.post("/")
@no_turn
async def devices(gc: Context) -> int:
    assert_type(gc, GlobalContext)
    return len(assert_type(await gc.sessions.alist(), list[SessionInfo]))
