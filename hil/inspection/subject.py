"""A file, port, rig of files or recording, as one stream of measurements."""

import select
import time
from collections.abc import Iterator
from contextlib import closing
from pathlib import Path
from tempfile import TemporaryDirectory

from drivers.detect import FORMATS
from drivers.ntrip import without_password
from drivers.ports import explain, is_device, is_network, open_port
from fusion.errors import InputError
from fusion.measurements import Measurement
from hil.config import load_rig
from hil.config.keys import DEFAULT_BAUD
from hil.inputs.channel import Channel, open_channels, read_navigation
from hil.inspection.any_driver import AnyDriver
from hil.recording.layout import RAW
from hil.recording.reader import Recording, is_recording
from hil.recording.setup import restore


def is_port(address: str) -> bool:
    return is_network(address) or is_device(address)


class Subject:
    """Iterate once, for each measurement with the name of its channel."""

    def __init__(
        self, address: str, format_name: str = "auto", baud: int = DEFAULT_BAUD, seconds: float = 5
    ) -> None:
        names = [known.name for known in FORMATS]
        if format_name not in ("auto", *names):
            raise InputError(f"--format cannot be {format_name!r}; give one of {', '.join(names)}")
        self.address, self._secret = without_password(address), address
        self._baud, self._seconds = baud, seconds
        self.channels: dict[str, Channel] = {}
        self.inputs = [address]
        self.flaws: list[str] = []
        self.listened_s: float | None = None
        self._format_name = format_name
        self._recording: Recording | None = None

    @property
    def fraction_read(self) -> float:
        if self._recording:
            return self._recording.fraction_read
        return sum(c.fraction_read for c in self.channels.values()) / max(len(self.channels), 1)

    def __iter__(self) -> Iterator[tuple[str, Measurement]]:
        path = Path(self.address)
        if is_port(self.address):
            return self._listen(self._only_channel())
        if is_recording(path):
            return self._play(path)
        if path.suffix.lower() == ".toml":
            return self._read_rig(path)
        return (("source", each) for each in self._only_channel().read_file())

    def _only_channel(self) -> Channel:
        driver = AnyDriver(self.address, self._format_name)
        self.channels = {"source": Channel(self.address, lambda _: driver)}
        return self.channels["source"]

    def _read_rig(self, path: Path) -> Iterator[tuple[str, Measurement]]:
        rig = load_rig(path)
        for source in rig.sources:
            if source.is_port:
                raise InputError(f"{path}: names the port {source.address}; give that port itself")
        self.channels, self.inputs = open_channels(rig), rig.inputs
        yield from self._read_navigation()
        for source in rig.sources:
            yield from ((source.name, each) for each in self.channels[source.name].read_file())

    def _read_navigation(self) -> Iterator[tuple[str, Measurement]]:
        """Read one file at a time, to know which gave what."""
        sources = {n: c for n, c in self.channels.items() if not n.startswith("navigation")}
        for name, channel in self.channels.items():
            if name not in sources:
                yield from ((name, each) for each in read_navigation(sources | {name: channel}))

    def _play(self, path: Path) -> Iterator[tuple[str, Measurement]]:
        recording = self._recording = Recording(path)
        self.inputs = [*map(str, recording.paths)]
        with TemporaryDirectory() as folder:
            rig, _ = restore(path, recording.attachments(), (), Path(folder))
            self.channels = open_channels(rig)
            ports = [source.name for source in rig.sources]
            yield from self._read_navigation()
        for message in recording.messages():
            name = message.topic.removeprefix(RAW)
            if message.topic.startswith(RAW) and name in ports:
                try:
                    yield from ((name, each) for each in self.channels[name].feed(message.data))
                except InputError as error:  # As in flight, the other ports go on.
                    self.flaws += [str(error)] if str(error) not in self.flaws else []
        self.flaws += recording.flaws

    def _listen(self, channel: Channel) -> Iterator[tuple[str, Measurement]]:
        """Nothing is sent to the device."""
        start_s = time.monotonic()
        try:
            with closing(open_port(self._secret, self._baud)) as port:
                while (left_s := start_s + self._seconds - time.monotonic()) > 0:
                    if port.connecting:
                        if select.select([], [port], [], left_s)[1]:
                            port.connect()
                    elif select.select([port], [], [], left_s)[0]:
                        before_s = time.monotonic()
                        measurements = channel.feed(port.read())
                        # Loading a driver's kernels is not listening.
                        start_s += spent if (spent := time.monotonic() - before_s) > 0.5 else 0
                        yield from (("source", each) for each in measurements)
        except OSError as error:
            if not channel.totals["bytes"]:
                raise InputError(f"{self.address}: cannot be read: {explain(error)}") from error
            self.flaws.append(f"{self.address} was lost: {explain(error)}")
        self.listened_s = time.monotonic() - start_s
        remedy = (
            "" if is_network(self.address) else f"; check the wiring, and --baud ({self._baud})"
        )
        if not channel.totals["bytes"]:
            raise InputError(f"{self.address}: sent nothing in {self._seconds:g} s{remedy}")
        try:
            yield from (("source", each) for each in channel.driver.finish())
        except InputError as error:
            raise InputError(f"{error}{remedy}") from error
        for cause in ("truncated_frame", "cut last line"):  # We hung up; the device did not.
            channel.driver.errors.pop(cause, None)
