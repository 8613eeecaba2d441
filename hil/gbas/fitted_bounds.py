"""The bounds that a study fits to a threat."""

from collections.abc import Sequence

import msgspec

from fusion.augmentation.gbas.bias_bounds import SURVEY_ELEVATIONS_DEG, fit_curve, fit_table
from fusion.augmentation.gbas.ground_settings import Bias, BiasCurve
from fusion.numerics.arrays import Floats


class Fitted:
    """The curve and the table that cover mu at ``SURVEY_ELEVATIONS_DEG``."""

    def __init__(self, mu_m: Floats) -> None:
        self.curve = fit_curve(SURVEY_ELEVATIONS_DEG, mu_m)
        self.table = fit_table(SURVEY_ELEVATIONS_DEG, mu_m)
        self.curve_m = self.curve.bias_m(SURVEY_ELEVATIONS_DEG)

    def __str__(self) -> str:
        a_m, b_deg, c_m = self.curve
        lines = [
            f"Fitted curve: mu = {a_m:g} exp(-elevation / {b_deg:g} deg) + {c_m:g} m",
            "For a station's [troposphere], either of:",
            f"  bias_curves = [{list(self.curve)}]{_misfit(self.curve, BiasCurve)}",
            f"  bias_table_m = {list(self.table.mu_m)}{_misfit(self.table.mu_m, tuple[Bias, ...])}",
        ]
        return "\n".join(lines)


def _misfit(values: Sequence[float], kind: object) -> str:
    try:
        msgspec.convert(list(values), kind)
    except msgspec.ValidationError:
        return "  # too large for the message's fields"
    return ""
