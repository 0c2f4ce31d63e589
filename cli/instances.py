"""Commands that make instances."""

from pathlib import Path
from typing import Annotated

from typer import Argument, Option

import iabgym
from iabgym.cli import options as o
from iabgym.errors import unknown
from iabgym.scenarios.loading import DEFAULT_SCENARIO

Out = Annotated[Path, Option(help="The instance file to write: .json, or the compact .npz.")]
_BUILDINGS, _LOAD = "With --buildings: ", "With --load-profile: "
_TIMES = "For load or counts: "


def generate(
    out: Out,
    scenario: o.Scenario = DEFAULT_SCENARIO,
    hour: Annotated[int, Option(min=0, help="Counted from Monday 00:00.")] = 12,
    seed: Annotated[int, Option(min=0, help="Picks the UEs.")] = 0,
    city_seed: Annotated[int, Option(min=0, help="Picks the streets and sites.")] = 0,
    date: Annotated[
        str | None, Option(help="With recorded demand: the day from which --hour is counted.")
    ] = None,
    coverage: Annotated[
        int, Option(min=0, help="Coverage points to add: UEs without demand, for energy plans.")
    ] = 0,
    buildings: Annotated[
        str | None, Option(help="Footprints: GeoJSON, shapefile, GeoPackage, OSM or WKT in CSV.")
    ] = None,
    crs: Annotated[str | None, Option(help=_BUILDINGS + "such as EPSG:32632, or local.")] = None,
    centre: Annotated[
        str | None, Option(metavar="LON,LAT", help=_BUILDINGS + "the middle.")
    ] = None,
    height_property: Annotated[str | None, Option(help=_BUILDINGS + "holds the height.")] = None,
    sites: Annotated[str | None, Option(help="A table of sites, in place of placing them.")] = None,
    load_profile: Annotated[
        list[str] | None, Option(help="Traffic: a file or folder. May be repeated.")
    ] = None,
    load_column: Annotated[str | None, Option(help=_LOAD + "the column of the load.")] = None,
    squares: Annotated[str | None, Option(metavar="N,N", help=_LOAD + "squares to sum.")] = None,
    time_zone: Annotated[str | None, Option(help=_TIMES + "such as Europe/Rome.")] = None,
    date_order: Annotated[str | None, Option(help=_TIMES + "day-first or month-first.")] = None,
    decimal: o.Decimal = None,
    encoding: o.Encoding = None,
    column: o.Columns = None,
    time_format: Annotated[
        str | None, Option(help="A strptime pattern for the times, such as %y%m%d%H.")
    ] = None,
    layer: Annotated[str | None, Option(help=_BUILDINGS + "which of the file's layers.")] = None,
    height_unit: Annotated[str | None, Option(help=_BUILDINGS + "m or ft.")] = None,
    settings: o.Settings = None,
    only_rows: Annotated[
        list[str] | None,
        Option(metavar="HEADER=VALUE", help=_TIMES + "read only these rows. May be repeated."),
    ] = None,
    count_kind: Annotated[
        str | None,
        Option(help="With counts: interval (they add up) or instant (they are averaged)."),
    ] = None,
) -> None:
    """Generate one hour of a scenario, and write it as an instance file.

    \b
    Examples:
      iabgym generate --scenario station-fr3 --hour 35 --seed 1 --out peak.json
      iabgym generate --set sites.count=9 --set sites.donors=2 --out nine.json
      iabgym generate --buildings city.geojson --load-profile week.csv --out mine.json
    """
    from iabgym.scenarios import build_city, load_scenario

    o.spare(out, scenario, buildings, sites, *load_profile or ())
    changes = o.settings_of(
        settings,
        buildings={
            "file": buildings,
            "layer": layer,
            "crs": crs,
            "centre": centre and centre.split(","),
            "height_property": height_property,
            "height_unit": height_unit,
        },
        sites={"file": sites},
        load={
            "files": load_profile,
            "column": load_column,
            "squares": squares and squares.replace(",", " ").split(),
            "time_zone": time_zone,
            "date_order": date_order,
        },
        text={
            "decimal": decimal,
            "encoding": encoding,
            "columns": o.columns_of(column),
            "only_rows": o.columns_of(only_rows, "--only-rows", "HEADER=VALUE"),
            "time_format": time_format,
        },
        recorded={"count_kind": count_kind},
    )
    city = build_city(load_scenario(scenario, changes), city_seed, progress=True)
    instance = city.instance(hour, seed, date=date, coverage=coverage)
    iabgym.write_instance(instance, out)
    points = f", of which {coverage} are coverage points" if coverage else ""
    print(f"wrote {out}: {_sizes(instance)}{points}")
    print(f"{city.uncovered_share:.1%} of spots are out of coverage and hold no UE")


def convert(
    file: Annotated[Path, Argument(help="A table of reports, or a GraphML file.")],
    out: Out,
    band: Annotated[str | None, Option(help="fr1 or fr3: sets rates and noise.")] = None,
    carrier_ghz: Annotated[float | None, Option(help="The carrier, for simulated UEs.")] = None,
    quantity: Annotated[str | None, Option(help="gain_db, path_loss_db or rsrp_dbm.")] = None,
    loss_sign: Annotated[str | None, Option(help="positive or negative.")] = None,
    reference_dbm: Annotated[float | None, Option(help="Sent power behind an RSRP.")] = None,
    tx_gain_dbi: Annotated[float | None, Option(help="Antenna gain that values lack.")] = None,
    rx_gain_dbi: Annotated[
        float | None, Option(help="Receiver gain that an RSRP includes. Default: its main lobe.")
    ] = None,
    offset_db: Annotated[float, Option(help="Added to every gain.")] = 0,
    donor: Annotated[list[str] | None, Option(help="A site with fibre. May be repeated.")] = None,
    ues: Annotated[int, Option(min=0, help="Simulated UEs to add.")] = 0,
    seed: o.Seed = 0,
    scenario: o.Scenario = DEFAULT_SCENARIO,
    decimal: o.Decimal = None,
    encoding: o.Encoding = None,
    column: o.Columns = None,
    settings: o.Settings = None,
) -> None:
    """Make an instance from a measured network, and print what was assumed.

    The scenario supplies what the file leaves out: band, radios, antennas and demand.

    \b
    Examples:
      iabgym convert reports.csv --donor s0 --out measured.json
      iabgym convert log.csv --column radio=Zelle --column receiver=Geraet --out log.json
      iabgym convert net.graphml --offset-db -50 --carrier-ghz 28 --ues 40 --out net.json
    """
    from iabgym import scenarios

    o.spare(out, file, scenario)
    if band not in (None, "fr1", "fr3"):
        raise unknown("band", band, ["fr1", "fr3"])
    radio = scenarios.load_scenario(f"centre-{band}").band.model_dump() if band else {}
    radio.pop("rates", None)  # they follow the scenario's equipment, in either band
    radio |= {} if carrier_ghz is None else {"carrier_ghz": carrier_ghz}
    text = {"decimal": decimal, "encoding": encoding, "columns": o.columns_of(column)}
    changes = o.settings_of(settings, text=text)
    result = scenarios.convert(
        file,
        scenarios.load_scenario(scenarios.load_scenario(scenario, {"band": radio}), changes),
        quantity=quantity,
        loss_sign=loss_sign,
        reference_dbm=reference_dbm,
        tx_gain_dbi=tx_gain_dbi,
        rx_gain_dbi=rx_gain_dbi,
        offset_db=offset_db,
        donors=donor or (),
        ues=ues,
        seed=seed,
    )
    iabgym.write_instance(result.instance, out)
    print(f"wrote {out}: {_sizes(result.instance)}\nassumed:")
    for assumption in result.assumptions:
        print(f"  - {assumption}")


def _sizes(instance: iabgym.Instance) -> str:
    return f"{len(instance.sites)} sites, {len(instance.radios)} radios, {len(instance.ues)} UEs"
