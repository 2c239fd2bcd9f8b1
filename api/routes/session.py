"""The two routes that need no token: health, and signing in."""

from typing import Literal

from fastapi import APIRouter, HTTPException, Request, Response
from pydantic import BaseModel, Field

from analysis.schema.recipe.base import Section
from api.access import COOKIE, Access, offered_token
from api.routes.common import TheStation

router = APIRouter(tags=["service"])


class Health(BaseModel):
    status: Literal["ok"] = "ok"


class Session(BaseModel):
    role: str | None = Field(description="`operator`, `watcher`, or null if a token is needed")
    needs_token: bool


class SignIn(Section):
    token: str = Field(max_length=500)


@router.get("/health")
def health(station: TheStation) -> Health:
    """Answers while the service and its catalogue do. It tells a stranger nothing else."""
    station.store.runs.get("")
    return Health()


@router.get("/session")
async def get_session(request: Request) -> Session:
    access: Access = request.app.state.access
    return Session(role=access.role(offered_token(request.headers)), needs_token=access.token is not None)


@router.post("/session")
async def sign_in(request: Request, response: Response, sign_in: SignIn) -> Session:
    """Keep the token in a cookie that scripts cannot read and that no other site can send."""
    access: Access = request.app.state.access
    if (role := access.role(sign_in.token)) is None:
        raise HTTPException(401, "That is not this service's token.", {"WWW-Authenticate": "Bearer"})
    if access.token is not None:
        response.set_cookie(COOKIE, sign_in.token, httponly=True, samesite="strict")
    return Session(role=role, needs_token=access.token is not None)


@router.delete("/session", status_code=204)
async def sign_out(response: Response) -> None:
    response.delete_cookie(COOKIE)
