"""The service's position on the real recordings, against RTKLIB's mean position without SBAS."""

import subprocess
import tempfile
from pathlib import Path

import numpy as np

from hil.config import load_rig
from hil.in_memory import navigate
from hil.replay import measurements
from tests.fusion.augmentation.sbas import peer
from tests.hil.rigs import RIGS
from tests.recordings import errors_from
from tests.shared_data import data_path, rtklib_tool

RECORDINGS = {
    "WAAS, u-blox": (peer.WAAS, "brdc"),
    "MSAS, u-blox": (peer.MSAS_UBLOX, "brdc"),
    "MSAS, NovAtel": (peer.MSAS_NOVATEL, "dual-freq"),
}
"""Each antenna stands still. With each goes how RTKLIB is to treat the ionosphere."""


def rig_of(log):
    return load_rig(RIGS / "msas-ublox.toml", [f"gnss.source={data_path(log)}"])


def reference_e(log, ionosphere):
    """Give the mean of RTKLIB's single-point fixes, from the receiver's bytes."""
    with tempfile.TemporaryDirectory() as folder:
        raw, options = Path(folder, Path(log).name.removesuffix(".gz")), Path(folder, "options")
        raw.write_bytes(peer.content(log))
        options.write_text(f"pos1-ionoopt={ionosphere}\npos1-tropopt=saas\npos1-navsys=13\n")
        subprocess.run([rtklib_tool("convbin"), raw], capture_output=True, check=True)
        files = raw.with_suffix(".obs"), raw.with_suffix(".nav")
        command = [rtklib_tool("rnx2rtkp"), "-k", options, "-p", "0", "-m", "10", "-e", *files]
        text = subprocess.run(command, capture_output=True, text=True, check=True).stdout
    return np.loadtxt(text.splitlines(), comments="%", usecols=(2, 3, 4)).mean(axis=0)


def scored(name):
    """Give the errors of the service's epochs that have a level, and of the node's rows."""
    rig, true_e = rig_of(RECORDINGS[name][0]), reference_e(*RECORDINGS[name])
    out = navigate(rig.settings, measurements(rig))
    served = [each.service for each in out.reports if each.service and each.service.hpl_m > 0]
    rows = np.zeros(len(served), [("llh", float, 3), ("hpl_m", float), ("vpl_m", float)])
    rows[:] = [(each.llh, each.hpl_m, each.vpl_m) for each in served]
    return errors_from(rows, true_e), errors_from(out.rows, true_e)
