"""Helpers for the tests. They reach your nodes only over HTTP."""

import base64
import json
import time
from contextlib import closing
from http.client import HTTPConnection
from urllib.parse import quote

from dynamo.config import Config
from dynamo.errors import Crashed, raise_for_status
from dynamo.launcher import launch


class Cluster:
    """All calls are about one key. Clocks are text, such as `0:2,1:1`."""

    def __init__(self, size, r_value, w_value):
        self.nodes = launch(Config(0, r_value, w_value, size))
        self.key = "key"

    def put(self, node, context, value):
        """Returns the new version's clock."""
        path, headers = f"/kv/{quote(self.key, safe='')}", {"X-Dynamo-Context": context}
        return self._call(node, "PUT", path, value.encode(), headers)["context"]

    def get(self, node):
        """Returns the values, sorted."""
        entries = self._call(node, "GET", f"/kv/{quote(self.key, safe='')}?format=json")["entries"]
        return sorted(base64.b64decode(entry["value_base64"]).decode() for entry in entries)

    def found_at(self):
        """The nodes at which a get finds a value."""
        return [node for node in range(len(self.nodes)) if self.get(node)]

    def gossip(self, node):
        self._call(node, "POST", "/gossip")

    def crash(self, node, seconds):
        self._call(node, "POST", f"/crash?seconds={seconds}")

    def wait_until_up(self, node):
        for _ in range(200):
            try:
                self.get(node)
                return
            except Crashed:
                time.sleep(0.05)
        raise AssertionError(f"the crash of node {node} did not end")

    def _call(self, node, method, path, body=None, headers=None):
        with closing(HTTPConnection(self.nodes[node].address, timeout=5)) as connection:
            connection.request(method, path, body, headers or {})
            response = connection.getresponse()
            reply = response.read()
        raise_for_status(response.status, reply)
        return json.loads(reply)
