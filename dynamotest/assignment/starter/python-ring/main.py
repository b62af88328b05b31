"""Runs the cluster of an ini file: `python3 main.py config.ini`, or `ring.ini` for part three.

With DYNAMO_NODE=2 in the environment, it runs only that node. With DYNAMO_JOIN=0 as well, that node
is a newcomer to the ring, and knows only node 0.
"""

import contextlib
import os
import sys
import threading

from dynamo.config import Config, load_config
from dynamo.launcher import launch, launch_knowing, launch_one, make_server
from dynamo.peer import Peer
from dynamo.ring.routes import make_ring_server


def launch_wanted(config: Config) -> list[Peer]:
    make = make_ring_server if config.n_value else make_server
    only, seed = os.environ.get("DYNAMO_NODE"), os.environ.get("DYNAMO_JOIN")
    if only is None:
        return launch(config, make)
    if seed is not None:
        return [launch_knowing(config, int(only), [int(seed)], make)]
    if not (only.isdecimal() and int(only) < config.cluster_size):
        raise ValueError(f"DYNAMO_NODE={only} names no node")
    return [launch_one(config, int(only), make)]


def main() -> None:
    path = sys.argv[1] if len(sys.argv) > 1 else "config.ini"
    try:
        nodes = launch_wanted(load_config(path))
    except (OSError, ValueError) as error:
        sys.exit(f"{path}: {error}")
    for node in nodes:
        print("node", node.id, node.address)
    print("ready", flush=True)
    with contextlib.suppress(KeyboardInterrupt):
        threading.Event().wait()


if __name__ == "__main__":
    main()
