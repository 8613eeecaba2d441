"""A flight from a replay. The barometer is kept from the filter, so it cannot vouch for itself."""

from pathlib import Path
from tempfile import TemporaryDirectory

import numpy as np

from fusion.earth.time import to_ns
from fusion.errors import InputError
from fusion.measurements import BaroSamples, Measurement
from hil.analysis.interpolation import interpolate, usual_gap_s
from hil.analysis.track import Track
from hil.analysis.track_file import read_track
from hil.calibration.flight import Flight
from hil.config import load_rig
from hil.node.playback import play
from hil.node.startup import compile_kernels
from hil.recording.layout import WARM_START
from hil.recording.reader import Recording, is_recording
from hil.recording.setup import restore
from hil.replay import replay
from hil.sinks import Collector

_WORST_SIGMA_M = 10.0


def replay_flight(path: Path, overrides: list[str], reference: Path | None) -> Flight:
    samples: list[BaroSamples] = []

    def divert(measurement: Measurement) -> list[Measurement]:
        if isinstance(measurement, BaroSamples):
            samples.append(measurement)
            return []
        return [measurement]

    truth, run = read_track(reference, words=False) if reference else None, Collector()
    recording = Recording(path) if is_recording(path) else None
    held = recording.attachments() if recording else {}
    with TemporaryDirectory() as folder:
        if recording:
            rig = restore(path, held, overrides, Path(folder))[0]
        else:
            rig = load_rig(path, overrides)
        if not (rig.settings.baro and rig.settings.imu):
            raise InputError(f"{path}: a calibration needs [baro], and [imu] for the pitch")

        compile_kernels(rig, live=False)
        if recording:
            play(recording, rig, [run], warm_start=held.get(WARM_START), intercept=divert)
        else:
            replay(rig, [run], intercept=divert)
    if not samples:
        raise InputError(f"{path}: the barometer gave no samples")
    t_ns = np.concatenate([s.t_ns for s in samples]) + to_ns(rig.settings.baro.time_offset_s)
    rows = run.rows
    motion = np.column_stack([rows["euler_rad"][:, 1], np.linalg.norm(rows["vel_n_mps"], axis=1)])
    pitch_rad, speed_mps = interpolate(rows["t_ns"], motion, np.isfinite(motion[:, 0]), t_ns, 2.0).T
    if truth:
        rows, notes = truth.in_week_of(Track(rows, str(path))).rows, list(truth.notes)
        usable = np.isfinite(rows["llh"][:, 2])
    else:
        notes = ["the reference is the GNSS/INS height, whose own error is in every figure"]
        usable = rows["sigma_pos_n_m"][:, 2] < _WORST_SIGMA_M
    llh = rows["llh"].copy()
    llh[usable, 1] = np.unwrap(llh[usable, 1])
    llh = interpolate(rows["t_ns"], llh, usable, t_ns, usual_gap_s(rows["t_ns"]))
    pressure_pa = np.concatenate([s.pressure_pa for s in samples])
    inputs = [*rig.inputs, *map(str, recording.paths if recording else ())]
    return Flight(t_ns, pressure_pa, llh, np.degrees(pitch_rad), speed_mps, notes, inputs)
