"""RTKLIB's single-point solution of a recording, as rows that score like navfuse's."""

import subprocess
import tempfile
from pathlib import Path

import numpy as np

from fusion.earth.time import NS_PER_S, WEEK_NS
from tests.precise import unpacked
from tests.shared_data import rtklib_tool

GPS, GALILEO, QZSS = 1, 8, 16
DUAL_FREQUENCY = "pos1-ionoopt=dual-freq\npos1-frequency=l1+l2+l5\n"
_OPTIONS = "pos1-ionoopt=brdc\npos1-tropopt=saas\nout-timeform=tow\nout-solformat=llh\n"


def rtklib_rows(observations, navigation, systems, mask_deg, options=""):
    """Run ``rnx2rtkp -p 0`` with the broadcast and Saastamoinen models, but for ``options``."""
    command = [rtklib_tool("rnx2rtkp"), *"-k conf -p 0 -o out in.obs in.nav".split()]
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        (folder / "in.obs").write_bytes(unpacked(observations))
        (folder / "in.nav").write_bytes(unpacked(navigation))
        (folder / "conf").write_text(
            f"{_OPTIONS}pos1-navsys={systems}\npos1-elmask={mask_deg}\n{options}"
        )
        subprocess.run(command, cwd=folder, check=True, capture_output=True)
        table = np.loadtxt(folder / "out", comments="%", usecols=range(5))
    rows = np.zeros(len(table), [("t_ns", np.int64), ("llh", float, 3)])
    rows["t_ns"] = table[:, 0].astype(np.int64) * WEEK_NS + np.rint(table[:, 1] * NS_PER_S).astype(
        np.int64
    )
    rows["llh"] = np.column_stack([np.radians(table[:, 2:4]), table[:, 4]])
    return rows
