"""The routes that only the simulated rig has. Its types are handed in, as nothing here may import it."""

from collections.abc import Sequence
from typing import Annotated, Any, Protocol

from fastapi import APIRouter, Body
from pydantic import BaseModel

from api.errors import NotFoundError, refusals


class Simulator(Protocol):
    @property
    def sample_type(self) -> type[BaseModel]: ...

    @property
    def sample_names(self) -> Sequence[str]: ...

    @property
    def sample(self) -> BaseModel: ...

    def load(self, sample: Any) -> None: ...


def simulator_router(simulator: Simulator) -> APIRouter:
    router = APIRouter(prefix="/simulator", tags=["simulator"], responses=refusals(404))
    sample_type: Any = simulator.sample_type

    @router.get("/sample", response_model=sample_type)
    def get_sample() -> Any:
        """What is in the syringes."""
        return simulator.sample

    @router.put("/sample", response_model=sample_type)
    def put_sample(sample: Annotated[sample_type, Body()]) -> Any:
        """Fill the syringes for the shots to come."""
        simulator.load(sample)
        return simulator.sample

    @router.get("/samples")
    def list_samples() -> list[str]:
        """The names of the samples that come with the simulator."""
        return list(simulator.sample_names)

    @router.post("/samples/{name}/load", response_model=sample_type)
    def load_sample(name: str) -> Any:
        """Fill the syringes with one of those."""
        if name not in simulator.sample_names:
            raise NotFoundError(f"There is no such sample; choose from {', '.join(simulator.sample_names)}.")
        simulator.load(name)
        return simulator.sample

    return router
