"""The NMEA sink, for autopilots and moving maps."""

from contextlib import AbstractContextManager

from drivers import nmea
from drivers.ports import is_tcp
from fusion.earth.geoid import undulation_m
from fusion.earth.time import to_ns
from fusion.errors import InputError
from fusion.solution import Integrity, IntegrityReport, Solutions
from hil.config.keys import OutputConfig
from hil.outputs.outlets import SerialOutlet, TcpOutlet
from hil.sinks import Published, Status

_BITS_PER_BYTE = 10
_EARLY_NS = 1_000_000  # an epoch stamped just before the tick belongs to it
_QUIET_STATUSES = 2


class NmeaOutput(AbstractContextManager["NmeaOutput"]):
    """Sends the first row of each period of GPS time. Use it in a ``with``."""

    def __init__(self, config: OutputConfig) -> None:
        assert config.nmea is not None
        needed_baud = nmea.BURST_BYTES * _BITS_PER_BYTE * config.nmea_rate_hz
        if not is_tcp(config.nmea) and needed_baud > config.nmea_baud:
            raise InputError(
                f"output.nmea_rate_hz {config.nmea_rate_hz:g} needs {needed_baud:.0f} baud, and "
                f"output.nmea_baud is {config.nmea_baud}; lower the rate or raise the baud"
            )
        undulation_m(0.0, 0.0)  # reads the grid now rather than at the first fix
        address, baud = config.nmea, config.nmea_baud
        self._outlet = TcpOutlet(address) if is_tcp(address) else SerialOutlet(address, baud)
        self._talker = config.nmea_talker
        self._period_ns = to_ns(1 / config.nmea_rate_hz)
        self._tick: int | None = None
        self._report: IntegrityReport | None = None
        self._leap_s: int | None = None
        self._alerted = False
        self._statuses_since_row = _QUIET_STATUSES

    def set_leap_seconds(self, gps_minus_utc_s: int) -> None:
        self._leap_s = gps_minus_utc_s

    def write(self, output: Published) -> None:
        if isinstance(output, Solutions):
            self._statuses_since_row = 0
            rows = output.rows
            stamped = zip(rows["t_ns"].tolist(), rows["integrity"].tolist(), strict=True)
            for index, (t_ns, integrity) in enumerate(stamped):
                tick = (t_ns + _EARLY_NS) // self._period_ns
                alert = integrity == Integrity.ALERT
                # An alert does not wait for its turn.
                if tick != self._tick or (alert and not self._alerted):
                    self._tick, self._alerted = tick, alert
                    burst = nmea.encode(rows[index], self._report, self._leap_s, self._talker)
                    self._outlet.send(burst)
        elif isinstance(output, IntegrityReport):
            self._report = output
        elif isinstance(output, Status):
            self._statuses_since_row += 1
            if self._statuses_since_row > _QUIET_STATUSES:
                self._outlet.send(nmea.encode_no_fix(self._talker))

    def __exit__(self, *_: object) -> None:
        self._outlet.close()
