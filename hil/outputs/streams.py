"""Opens what ``[output]`` asks to be streamed."""

from contextlib import ExitStack

from hil.config.keys import OutputConfig
from hil.outputs.publisher import Publisher, exposure_warning
from hil.plain_text import warn
from hil.sinks import Sink


def open_streams(config: OutputConfig, stack: ExitStack) -> tuple[str, list[Sink]]:
    """Give the ZeroMQ endpoint as bound, and the sinks, which ``stack`` closes."""
    publisher = stack.enter_context(Publisher(config.endpoint, config.keys))
    if warning := exposure_warning(publisher.endpoint, config.keys):
        warn(warning)
    sinks: list[Sink] = [publisher]
    if config.nmea:
        from hil.outputs.nmea import NmeaOutput

        sinks.append(stack.enter_context(NmeaOutput(config)))
    return publisher.endpoint, sinks
