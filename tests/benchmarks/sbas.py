"""SBAS: agreement with RTKLIB's decoder, the MSAS hour for a user in Tokyo, and the cost."""

import numpy as np

from fusion.earth.time import NS_PER_S
from fusion.earth.wgs84 import offset_n_m
from hil.in_memory import navigate
from hil.replay import measurements
from tests.benchmarks import Row
from tests.benchmarks.services import added_row
from tests.fusion.augmentation.sbas import peer
from tests.fusion.augmentation.sbas.scores import RECORDINGS, rig_of, scored


def _scores():
    for name in RECORDINGS:
        errors = scored(name)[0]
        has_vpl = np.isfinite(errors.rows["vpl_m"])
        for state, chosen in (("approach", has_vpl), ("en route", ~has_vpl)):
            if chosen.any():
                sizes_m = errors.horizontal_m[chosen], errors.vertical_m[chosen]
                levels_m = errors.rows["hpl_m"][chosen], errors.rows["vpl_m"][chosen]
                text = f"{chosen.sum()} epochs; " + "; ".join(
                    f"{size_m.max():.1f} m, {(size_m / level_m).max():.2f} of a median "
                    f"{np.median(level_m):.0f} m"
                    for size_m, level_m in zip(sizes_m, levels_m, strict=True)
                )
                yield Row(f"{name}, {state}: worst horizontal and vertical error", text, None, None)


def _agreement():
    for name, log in peer.LOGS.items():
        for kind, sizes_m in sorted(peer.differences_m(*log).items()):
            title = f"{name}: largest of {len(sizes_m)} {kind} differences"
            yield Row(title, f"{1e3 * sizes_m.max():.3f} mm", "RTKLIB", None)
        sizes_m = peer.differences_m(*log, masks_first=False)["ionosphere"]
        title = f"{name}: ionosphere, RTKLIB dropping delays that precede their mask"
        found = f"{1e3 * sizes_m.max():.3f} mm; {np.sum(sizes_m > 0.01)} of {len(sizes_m)} over 10"
        yield Row(title, found, "RTKLIB", None)


def _hour(settings):
    out = navigate(settings, peer.hour_stream(1))
    yield Row("MSAS hour: messages taken", out.status["counters"]["sbas_messages"], None, None)
    served = [each for each in out.reports if each.service.state == "approach"]
    first_s = (served[0].t_ns - peer.HOUR_START_NS) / NS_PER_S
    yield Row("Tokyo: approach epochs", f"{len(served)}, from {first_s:.0f} s", None, None)
    for name in ("satellites", "hpl_m", "vpl_m"):
        sizes = np.percentile([getattr(each.service, name) for each in served], [0, 50, 100])
        text = ", ".join(f"{size:.1f}" for size in sizes)
        yield Row(f"Tokyo: least, median and most {name}", text, None, None)
    errors_m = [np.linalg.norm(offset_n_m(peer.TOKYO, each.service.llh)) for each in served[150:]]
    text = f"{np.median(errors_m):.3f} m, {max(errors_m):.3f} m"
    yield Row("Tokyo: median and largest error on RTKLIB's ranges, once whole", text, None, None)


def run():
    settings = rig_of(peer.MSAS_UBLOX).settings
    yield from _agreement()
    yield from _scores()
    yield from _hour(settings)
    yield added_row("SBAS an epoch, MSAS hour", settings, peer.hour_stream(1, 0, 900))
    for name, log in (("MSAS", peer.MSAS_UBLOX), ("WAAS", peer.WAAS)):
        stream = list(measurements(rig_of(log)))
        yield added_row(f"SBAS an epoch, two {name} broadcasts", settings, stream)
