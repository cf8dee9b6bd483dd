"""Keeps the demo, the tests and the benchmark away from any robot on the network."""

import os


def isolate() -> None:
    """Confine this process and its children to this machine and a domain of their own. Call before init."""
    if os.environ.get("ROS_DISTRO") == "humble":
        os.environ["ROS_LOCALHOST_ONLY"] = "1"
    os.environ["ROS_AUTOMATIC_DISCOVERY_RANGE"] = "LOCALHOST"
    os.environ.pop("ROS_STATIC_PEERS", None)
    os.environ.pop("ROS_DISCOVERY_SERVER", None)
    # The ports of higher domains collide with Linux's ephemeral ones.
    os.environ["ROS_DOMAIN_ID"] = str(10 + os.getpid() % 90)
