"""``navfuse monitor``"""

from contextlib import suppress
from pathlib import Path
from typing import Annotated

from hil.cli.options import Duration, argument, option


def monitor(
    endpoint: Annotated[
        str, argument("[ENDPOINT]", "Where the node publishes.")
    ] = "tcp://127.0.0.1:5556",
    key: Annotated[
        Path | None, option("FILE", "Your .key_secret file, if the node has keys.")
    ] = None,
    duration: Duration = None,
) -> None:
    """Watch a running node. Ctrl-C leaves."""
    from hil.monitor import loop

    with suppress(KeyboardInterrupt):
        loop.monitor(endpoint if "://" in endpoint else f"tcp://{endpoint}", key, duration)
