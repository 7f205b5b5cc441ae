"""What a caller may do, and what the node's board can do, so that a client offers only what will work."""

from typing import Literal

from pydantic import BaseModel, Field

from beamctl.controller.config.file import Config
from beamctl.controller.daemon.web.tokens import Tokens


class Capabilities(BaseModel):
    role: Literal["operator", "reader"] = Field(description="A reader can change nothing")
    needs_token: bool = Field(description="Without tokens, every caller is the operator")
    fixed_beams: bool = Field(description="Whether the board only selects beams, and so cannot be calibrated")
    directions: bool = Field(description="False if no beam's direction is known, so none can be steered to")
    polarizations: int


def capabilities_of(config: Config, tokens: Tokens, authorization: str) -> Capabilities:
    """`authorization` is the header of a request that has passed the guards."""
    is_reader = tokens.role_of(authorization.partition(" ")[2].strip()) == "reader"
    return Capabilities(
        role="reader" if is_reader else "operator",
        needs_token=tokens.operator is not None,
        fixed_beams=config.beams is not None,
        directions=config.beams is None or len(config.beams.beam_set.aimed) > 0,
        polarizations=config.array.polarizations,
    )
