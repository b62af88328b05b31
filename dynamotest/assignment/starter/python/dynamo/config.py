"""Reads the configuration. You need not change this file."""

import configparser
from typing import NamedTuple


class Config(NamedTuple):
    # With 0, each node takes any free port, as the tests do.
    starting_port: int
    r_value: int
    w_value: int
    cluster_size: int
    # A ring's N. It is 0 without `mode=ring`.
    n_value: int = 0


def load_config(path: str) -> Config:
    ini = configparser.ConfigParser(interpolation=None)
    with open(path, encoding="utf-8") as file:
        try:
            ini.read_file(file)
        except configparser.Error as error:
            raise ValueError(error) from error

    def number(key: str, most: int) -> int:
        text = ini.get("mydynamo", key, fallback="")
        if not (text.isdecimal() and 1 <= int(text) <= most):
            raise ValueError(f"set {key} to a number from 1 to {most}, under [mydynamo]")
        return int(text)

    size = number("cluster_size", 1000)
    is_ring = ini.get("mydynamo", "mode", fallback="") == "ring"
    return Config(
        starting_port=number("starting_port", 65536 - size),
        r_value=number("r_value", size),
        w_value=number("w_value", size),
        cluster_size=size,
        n_value=number("n_value", size) if is_ring else 0,
    )
