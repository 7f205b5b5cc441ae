"""Two real daemons on loopback, at the two ends of one simulated link."""

import socket
from contextlib import ExitStack, contextmanager

from beamctl.sim_hw.board import SimBoard
from tests.controller.daemon.running import TOKEN, Daemon
from tests.delaying_proxy import DelayingProxy
from tests.support import write_config


class JudgedBoard(SimBoard):
    """Notes in the shared folder how good the pair of beams is at each reading."""

    def read_dbm(self):
        with (self.options.air / "losses").open("a") as losses:
            losses.write(f"{self.pair_loss_db()}\n")
        return super().read_dbm()


def pair_losses_db(folder):
    """One for each reading that either end has taken, in order."""
    path = folder / "air" / "losses"
    return [float(line) for line in path.read_text().split("\n")[:-1]] if path.exists() else []


@contextmanager
def two_daemons(folder, seed, array=None, round_trip_s=0.0, **board):
    """Each is the other's `peer` meter, through a proxy that is its `proxy` attribute."""
    with socket.create_server(("127.0.0.1", 0)) as one, socket.create_server(("127.0.0.1", 0)) as other:
        ports = [spare.getsockname()[1] for spare in (one, other)]
        proxies = [DelayingProxy(port, round_trip_s) for port in reversed(ports)]
    with ExitStack() as stack:
        daemons = []
        for end, port, proxy in zip("ab", ports, proxies, strict=True):
            stack.callback(proxy.close)
            (folder / end).mkdir()
            config = write_config(
                folder / end / "node.toml",
                array=array or {"rows": 8},
                board={"driver": f"{__file__}:JudgedBoard", "air": "../air", "end": end, "seed": seed}
                | board,
                meter={"driver": "peer", "address": proxy.url, "timeout_s": 20},
            )
            daemons.append(Daemon(folder / end, config, TOKEN, listen=f"127.0.0.1:{port}"))
            daemons[-1].proxy = proxy
            stack.push(daemons[-1])
        yield [daemon.__enter__() for daemon in daemons]
