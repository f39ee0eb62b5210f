"""Runs Apache Kafka on 127.0.0.1 until it is stopped. It needs Java and Maven, and no Python package."""

import argparse
import signal
import socket
import sys
from contextlib import suppress
from pathlib import Path

from deploy.kafka import jars
from deploy.kafka.cluster import Cluster, Failed


def serve(port: int, folder: Path) -> None:
    with socket.socket() as client:
        if client.connect_ex(("127.0.0.1", port)) == 0:
            raise Failed(f"port {port} is taken; choose another, as in: make kafka PORT={port + 100}")
    # As in Compose. Or a producer with a mistyped prefix would fill a topic that nobody reads.
    cluster = Cluster(folder.resolve(), [port], {"auto.create.topics.enable": "false"})
    (node,) = cluster.nodes
    signal.signal(signal.SIGTERM, signal.default_int_handler)
    try:
        with suppress(KeyboardInterrupt):
            cluster.start()
            print(f"{cluster.name} is at {cluster.address}, with its data and its log in {folder}")
            print("Ctrl-C stops it", flush=True)
            assert node.process
            if node.process.wait() not in (0, 128 + signal.SIGINT, 128 + signal.SIGTERM):
                raise Failed(f"Kafka has ended:\n{node.output()[-3000:]}")
    finally:
        cluster.stop()


def main() -> None:
    parser = argparse.ArgumentParser(prog="python -m deploy.kafka", description=__doc__)
    parser.add_argument("--port", type=int, default=9092)
    parser.add_argument("--data", type=Path, help="by default .kafka/data-PORT")
    parser.add_argument(
        "--fetch-only", action="store_true", help="fetch all jars that the tests need, and end"
    )
    options = parser.parse_args()
    if not 0 < options.port < 65_536:
        parser.error("the port must be from 1 to 65535")
    try:
        jars.broker_jars(download=True)
        if options.fetch_only:
            jars.example_jars(download=True)
        else:
            serve(options.port, options.data or jars.FOLDER / f"data-{options.port}")
    except jars.Missing as lack:
        sys.exit(f"Apache Kafka {lack}")
    except Failed as failure:
        sys.exit(str(failure))


if __name__ == "__main__":
    main()
