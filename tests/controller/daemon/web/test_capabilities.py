import pytest

from beamctl.controller.config.file import Config
from beamctl.controller.daemon.web.capabilities import capabilities_of
from beamctl.controller.daemon.web.tokens import Tokens
from tests.controller.daemon.running import READ_TOKEN, TOKEN


@pytest.mark.parametrize(("token", "role"), [(TOKEN, "operator"), (READ_TOKEN, "reader")])
def test_a_caller_learns_its_role_and_the_kind_of_board(daemon, token, role):
    answer = daemon.http.get("/v1/capabilities", headers={"Authorization": f"bearer {token}"}).json()
    board = {"fixed_beams": False, "directions": True, "polarizations": 2}
    assert answer == {"role": role, "needs_token": True, **board}


def test_a_node_with_no_tokens_and_beams_that_are_only_numbered():
    found = capabilities_of(Config(beams={"count": 8}), Tokens(), "")
    assert (found.role, found.needs_token) == ("operator", False)
    assert (found.fixed_beams, found.directions, found.polarizations) == (True, False, 1)
