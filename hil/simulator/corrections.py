"""What a flight's stations send to its rig."""

from collections.abc import Iterable, Iterator, Sequence

from fusion.augmentation.base import SAME_EPOCH_NS
from fusion.augmentation.gbas.ground import GroundStation
from fusion.earth.time import to_ns
from fusion.measurements import BaseEpoch, GbasBlock, GnssEpoch, Measurement
from hil.inputs.instants import gathered

GBAS_DELAY_NS = to_ns(0.2)
"""From the stations' epoch to the aircraft's reception of its corrections."""


def with_base(
    on_board: Iterable[Measurement], base: Iterable[Measurement]
) -> Iterator[Measurement]:
    """Put a base's epochs among the aircraft's data."""
    epochs = (each for each in base if isinstance(each, GnssEpoch))
    return merged(on_board, ((e.t_receiver_ns - SAME_EPOCH_NS, BaseEpoch(e)) for e in epochs))


def broadcast(
    ground: GroundStation, streams: Sequence[Iterable[Measurement]]
) -> Iterator[tuple[int, GbasBlock]]:
    """Run a ground station on its receivers' streams; give each block with its time of arrival."""
    for due in gathered([_epochs(ground, index, stream) for index, stream in enumerate(streams)]):
        t_ns = min(epoch.t_receiver_ns for epoch in due if epoch)
        yield from ((t_ns + GBAS_DELAY_NS, GbasBlock(data)) for data in ground.process(due))


def _epochs(
    ground: GroundStation, index: int, stream: Iterable[Measurement]
) -> Iterator[GnssEpoch]:
    for measurement in stream:
        if isinstance(measurement, GnssEpoch):
            yield measurement
        else:
            ground.take(measurement, index)


def merged(
    on_board: Iterable[Measurement], received: Iterator[tuple[int, Measurement]]
) -> Iterator[Measurement]:
    """Put each of ``received`` ahead of the first epoch that is not older."""
    waiting = next(received, None)
    for measurement in on_board:
        if isinstance(measurement, GnssEpoch):
            while waiting and waiting[0] <= measurement.t_receiver_ns:
                yield waiting[1]
                waiting = next(received, None)
        yield measurement
