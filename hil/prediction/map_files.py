"""A map's summary, table of sites and page."""

import math
from collections.abc import Iterator

import msgspec

from fusion.earth.time import describe
from fusion.prediction.world import SITE_DTYPE
from hil.analysis import page
from hil.prediction.map_charts import availability_chart, level_chart, satellites_chart
from hil.prediction.world_map import Spread, Summary, WorldMap

SUMMARY, SITES, PAGE = "summary.json", "sites.csv", "map.html"
CREDIT = "Coastlines: Natural Earth, public domain."
FIGURE_TITLES = {
    "vpl_m": "VPL", "hpl_m": "HPL", "emt_m": "EMT", "sigma_accuracy_m": "Vertical accuracy, 1 sigma"
}  # fmt: skip
_NOT_THE_NODE = 'for navfuse\'s own levels, as a rule larger, set map.assumptions = "node"'
_ASSUMPTIONS = {
    "node": "navfuse's own",
    "simonetti": f"Simonetti and Garcia Crespillo (2024); {_NOT_THE_NODE}",
    "joerger": f"Joerger and Pervan (2016); {_NOT_THE_NODE}",
}


def texts(world: WorldMap) -> tuple[str, str, str]:
    """Give what ``SUMMARY``, ``SITES`` and ``PAGE`` hold."""
    summary = msgspec.json.format(msgspec.json.encode(world.summary)).decode() + "\n"
    return summary, "".join(_site_lines(world)), _document(world)


def headline(summary: Summary) -> str:
    return (
        f"Coverage: {summary.coverage_percent:.2f}% of the area has {summary.operation} at least "
        f"{summary.required_availability_percent:g}% of the time."
    )


def metres(value_m: float | None) -> str:
    return "none" if value_m is None else f"{value_m:,.2f}"


def figure_rows(summary: Summary) -> list[list[str]]:
    """Give headings, then a row for each of the four figures."""
    percent = summary.required_availability_percent
    rows = [[f"{percent:g}% of the time (m)", "Median site", "Worst site", "Limit"]]
    for name, title in FIGURE_TITLES.items():
        spread: Spread = getattr(summary, name)
        rows.append([title, *map(metres, (spread.median, spread.worst, spread.limit))])
    return rows


def facts(world: WorldMap) -> list[tuple[str, str]]:
    plan, summary = world.plan, world.summary
    span, mask_deg = plan.prediction.settings.map, math.degrees(plan.predictor.mask_rad)
    sources = ", ".join(f"{system} = {name}" for system, name in summary.constellations.items())
    without = f", without {' '.join(summary.without)}" if summary.without else ""
    undated = "" if span.start else ", the orbits' own date; map.start sets another"
    mean, least = summary.mean_availability_percent, summary.least_availability_percent
    return [
        ("Availability", f"{mean:.2f}% on average, {least:.2f}% at the worst site"),
        ("Method", summary.method + ", with a barometer" * summary.baro),
        ("Assumptions", _ASSUMPTIONS[summary.assumptions]),
        ("Satellites", f"{summary.satellites}: {sources}{without}; mask {mask_deg:g} deg"),
        ("Grid", f"{span.grid_deg:g} deg at a height of {span.height_m:g} m; {plan.size}"),
        ("Time", f"{span.duration_s:,.10g} s from {describe(plan.sky.start_ns)}{undated}"),
    ]


def _site_lines(world: WorldMap) -> Iterator[str]:
    grid = world.plan.grid
    yield ",".join(("lat_deg", "lon_deg", *(SITE_DTYPE.names or ()))) + "\n"
    lons_deg = ((grid.lon_deg + 180.0) % 360.0 - 180.0).round(9).tolist()
    for lat_deg, row in zip(grid.lat_deg.tolist(), world.sites, strict=True):
        for lon_deg, site in zip(lons_deg, row.tolist(), strict=True):
            cells = (str(round(value, 4)) if math.isfinite(value) else "" for value in site)
            yield f"{lat_deg},{lon_deg},{','.join(cells)}\n"


def _document(world: WorldMap) -> str:
    summary, grid, sites = world.summary, world.plan.grid, world.sites
    required = summary.required_availability_percent
    heading = page.paragraph(headline(summary))
    heading += "".join(page.paragraph(f"Warning: {text}.", "note") for text in summary.warnings)
    headings, *figures = figure_rows(summary)
    coverage = (
        (f"{percent}%", f"{share:.2f}%")
        for percent, share in summary.coverage_by_availability.items()
    )
    available = availability_chart(
        "Share of the time within every limit", grid, sites["availability_percent"], required, True
    )
    levels = (
        level_chart(title, grid, sites[name], getattr(summary, name).limit)
        for name, title in FIGURE_TITLES.items()
    )
    counts = (
        satellites_chart("Fewest in view", grid, sites["satellites_least"]),
        satellites_chart("Mean in view", grid, sites["satellites_mean"]),
    )
    sections = {
        "Availability": page.plots([available]),
        "Summary": page.table(headings, figures, "numbers")
        + page.table(("Available at least", "Coverage"), coverage, "numbers")
        + page.table((), facts(world), "facts timed"),
        f"Not exceeded {required:g}% of the time": page.plots(levels),
        "Satellites": page.plots(counts) + page.paragraph(CREDIT, "quiet"),
    }
    return page.document(world.plan.prediction.file.path.name, heading, sections, (0.0, 1.0))
