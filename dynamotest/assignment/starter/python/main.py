"""Runs the cluster of an ini file: `python3 main.py config.ini`.

With DYNAMO_NODE=2 in the environment, it runs only that node.
"""

import contextlib
import os
import sys
import threading

from dynamo.config import load_config
from dynamo.launcher import launch, launch_one


def main() -> None:
    path = sys.argv[1] if len(sys.argv) > 1 else "config.ini"
    try:
        config = load_config(path)
    except (OSError, ValueError) as error:
        sys.exit(f"{path}: {error}")
    only = os.environ.get("DYNAMO_NODE")
    if only is not None and not (only.isdecimal() and int(only) < config.cluster_size):
        sys.exit(f"DYNAMO_NODE={only} names no node of {path}")
    try:
        nodes = launch(config) if only is None else [launch_one(config, int(only))]
    except OSError as error:
        sys.exit(str(error))
    for node in nodes:
        print("node", node.id, node.address)
    print("ready", flush=True)
    with contextlib.suppress(KeyboardInterrupt):
        threading.Event().wait()


if __name__ == "__main__":
    main()
