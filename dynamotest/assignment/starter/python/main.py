"""Runs the cluster of an ini file: `python3 main.py config.ini`."""

import contextlib
import sys
import threading

from dynamo.config import load_config
from dynamo.launcher import launch


def main() -> None:
    path = sys.argv[1] if len(sys.argv) > 1 else "config.ini"
    try:
        config = load_config(path)
    except (OSError, ValueError) as error:
        sys.exit(f"{path}: {error}")
    try:
        nodes = launch(config)
    except OSError as error:
        sys.exit(str(error))
    for node in nodes:
        print("node", node.id, node.address)
    print("ready", flush=True)
    with contextlib.suppress(KeyboardInterrupt):
        threading.Event().wait()


if __name__ == "__main__":
    main()
