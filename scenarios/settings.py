"""The settings of a scenario, as in its YAML file. The defaults are those of `centre-fr1`."""

import csv
import datetime
from collections.abc import Mapping
from functools import cache
from importlib import resources
from pathlib import Path
from typing import Annotated, Any, Literal, Self

from pydantic import AfterValidator, BeforeValidator, Field, model_validator

from iabgym.errors import unknown
from iabgym.instance import MAX_POWER_STEPS, MAX_SITES, MAX_UES, UE, Site
from iabgym.io.documents import as_written
from iabgym.io.reading_tables import Decimal, check_encoding
from iabgym.records import (
    Count,
    Decibels,
    Integer,
    NonNegative,
    Number,
    Positive,
    Record,
    Share,
)
from iabgym.reports import WEEK
from iabgym.scenarios.spectrum import occupied_mhz, standard_prbs

MAX_SECTORS = 26  # a letter for each

Height = Annotated[Number, Field(gt=1, le=1000)]


@cache
def shipped_table(name: str) -> tuple[dict[str, str], ...]:
    """Return the rows of a CSV file in the package's `scenarios/data/`, keyed by header."""
    text = resources.files("iabgym.scenarios").joinpath("data", name).read_text()
    return tuple(csv.DictReader(text.splitlines()))


def _as_list(value: object) -> list[str]:
    return [as_written(item) for item in (value if isinstance(value, list | tuple) else [value])]


def as_date(value: object) -> str:
    """Return a date, or a midnight, as YYYY-MM-DD. Anything else raises ValueError."""
    try:
        return datetime.date.fromisoformat(str(value).removesuffix(" 00:00:00")).isoformat()
    except ValueError:
        raise ValueError("expected a date such as 2024-03-04") from None


Date = Annotated[str, BeforeValidator(as_date)]
Names = Annotated[tuple[str, ...], BeforeValidator(_as_list)]


class Streets(Record):
    """The layout of a procedural city. Each pair is a range."""

    block_m: Annotated[Number, Field(ge=30, le=10_000)] = 95
    plot_m: Annotated[Number, Field(ge=10, le=10_000)] = 45
    width_m: tuple[Positive, Positive] = (7, 20)
    building_height_m: tuple[Positive, Positive] = (12, 32)
    open_share: Share = 0.15
    skew_deg: Annotated[Number, Field(ge=0, le=30)] = 12


class Buildings(Record):
    """Real buildings from a `file`, in place of the procedural streets."""

    file: str | None = None
    layer: str | None = None  # of a GeoPackage, or a file in an archive
    crs: str | None = None
    centre: tuple[Number, Number] | None = None  # longitude and latitude
    height_property: str | None = None
    height_unit: Literal["m", "ft"] | None = None  # of plain numbers; by default the name tells
    storeys_property: str | None = None
    storey_m: Positive = 3
    default_height_m: Positive = 15
    all_polygons: bool = False  # also those whose tags say that they are no buildings


# What a column can be: in reports, in a table of sites, of traffic or of counts, and in any.
ROLES: tuple[str, ...] = (
    "radio",
    "receiver",
    "site",
    "beam",
    "neighbour",
    "gain_db",
    "path_loss_db",
    "rsrp_dbm",
    "demand_mbps",
)
ROLES += ("id", "donor", "x", "y", "longitude", "latitude", "wkt", "height_m", "azimuth_deg")
ROLES += ("time", "date", "hour", "load", "square", "place", "count", "part", "ignore")


def _as_pairs(value: object) -> object:
    """Flatten a mapping to (key, item) pairs, where a value is one item or a list of them."""
    if not isinstance(value, Mapping):
        return value
    return [(role, header) for role, headers in value.items() for header in _as_list(headers)]


def _of_known_roles(pairs: tuple[tuple[str, str], ...]) -> tuple[tuple[str, str], ...]:
    for role, _ in pairs:
        if role not in ROLES:
            raise ValueError(f"{unknown('role', role, ROLES)}; the roles are {', '.join(ROLES)}")
    return pairs


Columns = Annotated[
    tuple[tuple[str, str], ...], BeforeValidator(_as_pairs), AfterValidator(_of_known_roles)
]


class Text(Record):
    """Settings that say how to read users' tables where their format is ambiguous."""

    decimal: Decimal | None = None
    encoding: Annotated[str | None, AfterValidator(check_encoding)] = None
    columns: Columns = ()  # roles and their headers; several headers make one id
    # Headers and values: of load and counts, only the rows that hold such a value are read.
    only_rows: Annotated[tuple[tuple[str, str], ...], BeforeValidator(_as_pairs)] = ()
    time_format: Annotated[str, Field(pattern="%", max_length=100)] | None = None  # for strptime


class Sites(Record):
    """The number, sectors, height and receive antennas of a city's sites."""

    file: str | None = None  # a CSV, in place of `count` and `donors`
    count: Annotated[Count, Field(le=MAX_SITES)] = 7
    donors: Count = 1
    sectors: Annotated[Count, Field(le=MAX_SECTORS)] = 3
    height_m: Height = 10
    main_dbi: Decibels = 24
    side_dbi: Decibels = -2
    half_duplex: bool = False

    def keys_of(self, donor: bool) -> dict[str, Any]:
        """Return the keyword arguments of `Site` that the scenario sets, for a donor or a relay.

        A setting goes to the field of the same name, except the height, which is the layout's.
        """
        role = {"donor": donor, "half_duplex": self.half_duplex and not donor}
        return self.model_dump(include=Site.model_fields.keys() - {"height_m"}) | role

    @model_validator(mode="after")
    def _donors_are_sites(self) -> Self:
        if self.donors > self.count:
            raise ValueError(f"{self.donors} donors are more than the {self.count} sites")
        return self


class Radios(Record):
    """The power model, power steps and transmit antenna that all radios share."""

    max_w: Positive = 6.3
    idle_w: NonNegative = 56
    sleep_w: NonNegative = 39
    slope: NonNegative = 2.6
    busy_w: NonNegative = 0
    power_model: Literal["earth", "tr38864-1", "tr38864-2"] = "earth"
    rf_chains: Count = 1
    power_steps_db: Annotated[
        tuple[Annotated[Decibels, Field(le=0)], ...],
        Field(min_length=1, max_length=MAX_POWER_STEPS),
    ] = (-18, -12, -9, -6, -3, 0)
    main_dbi: Decibels = 24
    side_dbi: Decibels = -2

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        if self.idle_w < self.sleep_w:
            raise ValueError(f"idle_w ({self.idle_w}) is below sleep_w ({self.sleep_w})")
        if len(set(self.power_steps_db)) < len(self.power_steps_db):
            raise ValueError("power_steps_db holds a step twice")
        return self


class Mcs(Record):
    """A modulation and coding scheme, with the least SINR at which it can be used."""

    mcs: Integer | None = None
    modulation_order: Count
    code_rate_x1024: Positive
    sinr_db: Decibels


class Band(Record):
    """The carrier, the NR frame and the receiver noise, from which the rates follow."""

    carrier_ghz: Annotated[Number, Field(ge=0.1, le=300)] = 3.6
    bandwidth_mhz: Positive = 100
    numerology: Annotated[Integer, Field(ge=0, le=6)] = 1
    prbs: Annotated[Count, Field(le=100_000)] = 273
    overhead: Annotated[Share, Field(lt=1)] = 0.14
    layers: Annotated[Count, Field(le=1024)] = 4
    downlink_share: Annotated[Share, Field(gt=0)] = 0.7
    noise_density_dbm_hz: Decibels = -174
    noise_figure_db: Decibels = 7
    mcs_table: Annotated[tuple[Mcs, ...], Field(min_length=1)] | None = None
    rates: Literal["paper", "rank-adaptive"] = "paper"
    gap_db: Annotated[Decibels, Field(ge=0, le=100)] = 3.5  # to Shannon's limit, if rank-adaptive

    @model_validator(mode="before")
    @classmethod
    def _with_standard_prbs(cls, data: Any) -> Any:
        if not isinstance(data, dict) or data.get("prbs") is not None:
            return data
        band = cls.model_validate(data | {"prbs": 1})
        return data | {"prbs": standard_prbs(band.carrier_ghz, band.bandwidth_mhz, band.numerology)}

    @model_validator(mode="after")
    def _fits(self) -> Self:
        if (mhz := occupied_mhz(self.prbs, self.numerology)) > self.bandwidth_mhz:
            raise ValueError(
                f"{self.prbs} PRBs at numerology {self.numerology} take {mhz:g} MHz, "
                f"which does not fit bandwidth_mhz {self.bandwidth_mhz:g}"
            )
        return self


class Slope(Record):
    """The coefficients of one path-loss formula; `channel.py` gives the height terms.

    The loss in dB is `constant_db + distance * log10(d) + frequency * log10(f) - height * term`,
    with `d` in metres and `f` in GHz.
    """

    constant_db: Decibels
    distance: Decibels
    frequency: Decibels
    height: Decibels = 0


class Material(Record):
    """A material of outer walls, with its share of the wall and its penetration loss."""

    share: Annotated[Share, Field(gt=0)]
    loss_db: Decibels
    loss_db_per_ghz: Decibels


class Channel(Record):
    """The path-loss model: by default 3GPP TR 38.901's UMi street canyon, with high-loss walls."""

    min_distance_m: Positive = 10
    near: Slope = Slope(constant_db=32.4, distance=21, frequency=20)
    far: Slope = Slope(constant_db=32.4, distance=40, frequency=20, height=9.5)
    blocked: Slope = Slope(constant_db=22.4, distance=35.3, frequency=21.3, height=0.3)
    wall_db: Decibels = 5
    wall: Annotated[tuple[Material, ...], Field(min_length=1)] = (
        Material(share=0.7, loss_db=23, loss_db_per_ghz=0.3),
        Material(share=0.3, loss_db=5, loss_db_per_ghz=4),
    )
    max_depth_m: NonNegative = 25
    depth_db_per_m: NonNegative = 0.5
    shadowing: bool = False
    shadow_los_db: Annotated[Decibels, Field(ge=0, le=50)] = 4
    shadow_nlos_db: Annotated[Decibels, Field(ge=0, le=50)] = 7.82
    no_path_share: Share = 0  # of the pairs out of sight
    indoor: Literal["simple", "tr38901"] = "simple"
    wall_spread_db: Annotated[Decibels, Field(ge=0, le=50)] = 6.5  # these two are for tr38901
    shadow_indoor_db: Annotated[Decibels, Field(ge=0, le=50)] = 7


class DemandClass(Record):
    """A demand that UEs can have, and its weight relative to the other classes."""

    demand_mbps: NonNegative
    share: Positive = 1


class UEs(Record):
    """The density, positions, receive antennas and demands of a city's UEs."""

    density_per_km2: NonNegative = 900
    indoor_share: Share = 0.8
    height_m: Height = 1.5
    main_dbi: Decibels = 0
    side_dbi: Decibels = -17.85
    classes: Annotated[tuple[DemandClass, ...], Field(min_length=1)] = (DemandClass(demand_mbps=5),)
    stay: Share = 0
    spots_per_km2: Annotated[Number, Field(gt=0, le=1e6)] = 40_000

    def common_keys(self) -> dict[str, Any]:
        """Return the settings that are fields of `UE` too, which all of a city's UEs share."""
        return self.model_dump(include=set(UE.model_fields))


class Crowds(Record):
    """Groups of UEs that move between a city's gathering places."""

    count: Annotated[Integer, Field(ge=0, le=1000)] = 0
    places: Annotated[Count, Field(le=1000)] = 8
    place_share: Annotated[Share, Field(gt=0)] = 1 / 40  # of the city's spots, in one place
    move: Share = 1 / 6  # the probability that a crowd draws a new place in an hour
    share: Share = 0.8  # the probability that a UE belongs to a crowd


class Load(Record):
    """The weekly load profile. `load_scenario` folds any traffic `files` into `profile`."""

    files: Names = ()
    column: str | None = None
    squares: Names = ()
    time_zone: str | None = None
    date_order: Literal["day-first", "month-first"] | None = None
    profile: (
        Annotated[tuple[Share, ...], Field(min_length=WEEK, max_length=WEEK)]
        | Literal["centre", "station"]
    ) = "centre"


class Recorded(Record):
    """Counts by place and hour, replayed on their dates: the user's files, or a `dataset`."""

    counts: Names = ()
    places: str | None = None
    dataset: Literal["auckland"] | None = None
    only: Names = ()  # these places
    validation_from: Date | None = None
    test_from: Date | None = None
    place_share: Annotated[Share, Field(gt=0)] = 1 / 40  # of the city's spots, in one place
    time_zone: str | None = None  # this and the order are by default those of `load`
    date_order: Literal["day-first", "month-first"] | None = None
    count_kind: Literal["interval", "instant"] | None = None  # by default the header tells

    @model_validator(mode="after")
    def _has_one_source(self) -> Self:
        if bool(self.counts) != bool(self.places) or bool(self.counts) == bool(self.dataset):
            raise ValueError("give both counts and places, or else a dataset")
        dates = self.validation_from or "", self.test_from or ""
        if any(dates) and not "" < dates[0] <= dates[1]:
            raise ValueError("give both validation_from and test_from, in that order in time")
        return self


class Scenario(Record):
    """The settings from which cities and their hourly instances are made.

    Make one with `load_scenario`. docs/scenarios.md lists each section's keys and defaults.

    Attributes:
        name: The prefix of its instances' names.
        area_km2: The area of the square city, in square kilometres.
        streets: The layout of the procedural streets and buildings.
        buildings: A file of real buildings, which replace the procedural ones.
        sites: The numbers of sites, donors and sectors, or a table of real sites.
        radios: The radios' power model, power steps and transmit antenna.
        band: The carrier, bandwidth, noise and rates.
        channel: The path loss, wall loss and shadow fading.
        ues: The UEs' density, antennas and demands.
        crowds: Synthetic groups of UEs that move between places.
        load: The weekly profile that scales the number of UEs.
        recorded: Counts by place and hour to replay as demand, or None.
        text: How to read the tables that the other settings name.
    """

    name: str = "custom"  # a file's name, when read from one
    area_km2: Annotated[Number, Field(ge=0.0025, le=25)] = 0.092
    streets: Streets = Streets()
    buildings: Buildings = Buildings()
    sites: Sites = Sites()
    radios: Radios = Radios()
    band: Band = Band()
    channel: Channel = Channel()
    ues: UEs = UEs()
    crowds: Crowds = Crowds()
    load: Load = Load()
    recorded: Recorded | None = None
    text: Text = Text()

    @model_validator(mode="after")
    def _within_limits(self) -> Self:
        if self.ues.density_per_km2 * self.area_km2 > MAX_UES:
            raise ValueError(f"ues.density_per_km2 gives more than the limit of {MAX_UES:,} UEs")
        if self.recorded and self.crowds.count:
            raise ValueError("recorded demand takes the place of crowds; set crowds.count to 0")
        return self

    @property
    def files(self) -> list[Path]:
        """The files that are read whenever one of its cities is built."""
        recorded = (*self.recorded.counts, self.recorded.places) if self.recorded else ()
        return [Path(name) for name in (self.buildings.file, self.sites.file, *recorded) if name]

    @property
    def side_m(self) -> float:
        """The side in metres of the city, which is the square from (0, 0) to (side_m, side_m)."""
        return float(1000 * self.area_km2**0.5)


def file_versions(scenario: Scenario) -> tuple[object, ...]:
    """Return the path and modification time of each of the scenario's files, as a cache key."""
    return tuple((p.absolute(), p.stat().st_mtime_ns) for p in scenario.files if p.exists())
