"""The network at one moment."""

from collections import Counter
from collections.abc import Mapping
from dataclasses import dataclass, fields, replace
from functools import cached_property
from itertools import pairwise
from typing import Annotated, Any, Self

import numpy as np
from pydantic import Field, model_validator

from iabgym.errors import InputError
from iabgym.kernels.network import Network
from iabgym.kernels.physics import TOLERANCE, inbound_limits
from iabgym.records import Decibels, FrozenMap, Id, NonNegative, Number, Positive, Record

MAX_SITES = 2_000
MAX_RADIOS = 6_000
MAX_UES = 100_000
MAX_GAINS = 50_000_000
MAX_POWER_STEPS = 64
MAX_RATES = 256

Metres = Annotated[Number, Field(ge=-1e8, le=1e8)]


class Rate(Record):
    """One entry of the rate table: a link whose SINR is at least `sinr_db` carries `mbps`."""

    sinr_db: Decibels
    mbps: Positive


class Site(Record):
    """An IAB node's baseband unit. A `donor` has fibre.

    The radios of a `half_duplex` site cannot transmit while it receives from its parent.

    It receives its parent with a gain of `main_dbi`, and all else with `side_dbi`. `x` (east) and
    `y` (north) are in metres, and only pictures and exports use them.
    """

    id: Id
    donor: bool = False
    x: Metres | None = None
    y: Metres | None = None
    height_m: NonNegative | None = None
    main_dbi: Decibels
    side_dbi: Decibels
    half_duplex: bool = False


class Radio(Record):
    """One sector of the site with the id `site`. `azimuth_deg` runs clockwise from north.

    Its transmit power is at most `max_w`. It draws `sleep_w` while asleep, and
    `idle_w + (busy_w + slope * transmit power) * airtime` while awake.
    """

    id: Id
    site: Id
    azimuth_deg: Number | None = None
    max_w: Positive
    idle_w: NonNegative
    sleep_w: NonNegative
    slope: NonNegative
    busy_w: NonNegative = 0

    @model_validator(mode="after")
    def _sleep_saves(self) -> Self:
        if self.idle_w < self.sleep_w:
            raise ValueError(f"idle_w ({self.idle_w}) is below sleep_w ({self.sleep_w})")
        return self


class UE(Record):
    """A user, who demands `demand_mbps`. Antenna gains and coordinates are as for a `Site`."""

    id: Id
    demand_mbps: NonNegative
    x: Metres | None = None
    y: Metres | None = None
    indoor: bool | None = None
    main_dbi: Decibels
    side_dbi: Decibels


class Building(Record):
    """A footprint for pictures: the outer ring, then any courtyards. Scores ignore it."""

    rings: Annotated[
        tuple[Annotated[tuple[tuple[Metres, Metres], ...], Field(min_length=3)], ...],
        Field(min_length=1),
    ]
    height_m: NonNegative


class Origin(Record):
    """Where on Earth x = y = 0 lies. x runs east and y north, in ground metres."""

    longitude: Annotated[Number, Field(ge=-180, le=180)]
    latitude: Annotated[Number, Field(ge=-90, le=90)]


def check_size(sites: int, radios: int, ues: int) -> None:
    """Refuse a network that is too large, before its gains are allocated."""
    for what, count, limit in (
        ("sites", sites, MAX_SITES),
        ("radios", radios, MAX_RADIOS),
        ("UEs", ues, MAX_UES),
        ("radio-receiver pairs", radios * (sites + ues), MAX_GAINS),
    ):
        if count > limit:
            raise InputError(f"{count:,} {what} is past the limit of {limit:,}")


def index_ids(what: str, ids: list[str]) -> FrozenMap[int]:
    index = {name: i for i, name in enumerate(ids)}
    if len(index) < len(ids):
        raise InputError(f"duplicate id {Counter(ids).most_common(1)[0][0]!r} among {what}")
    return FrozenMap(index)


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Instance:
    """The network at one moment. Change one with `dataclasses.replace`.

    `gain_db[r, v]` is the gain from `radios[r]` to `receivers[v]`, or -inf for no coupling.
    `power_steps_db` are relative to each radio's `max_w`. Scores ignore `name`, `buildings` and
    `origin`.

    Raises:
        InputError: The parts do not fit together, there is no donor, or a limit of size is passed.
    """

    sites: tuple[Site, ...]
    radios: tuple[Radio, ...]
    ues: tuple[UE, ...]
    gain_db: np.ndarray
    rates: tuple[Rate, ...]
    noise_dbm: float
    power_steps_db: tuple[float, ...]
    name: str | None = None
    buildings: tuple[Building, ...] = ()
    origin: Origin | None = None

    def __post_init__(self) -> None:
        gain_db = np.array(self.gain_db, dtype=float)
        gain_db.flags.writeable = False
        vars(self).update(
            sites=tuple(self.sites),
            radios=tuple(self.radios),
            ues=tuple(self.ues),
            gain_db=gain_db,
            rates=tuple(sorted(self.rates, key=lambda rate: rate.sinr_db)),
            power_steps_db=tuple(sorted(map(float, self.power_steps_db))),
            buildings=tuple(self.buildings),
        )
        self._check_nodes()
        self._check_physics()

    def _check_nodes(self) -> None:
        check_size(len(self.sites), len(self.radios), len(self.ues))
        if not any(site.donor for site in self.sites):
            raise InputError('sites: no donor; at least one site needs "donor": true')
        if not self.radio_index:
            raise InputError("radios: there is none")
        for radio in self.radios:
            if self.receiver_index.get(radio.site, len(self.sites)) >= len(self.sites):
                raise InputError(f"radio {radio.id!r}: unknown site {radio.site!r}")

    def _check_physics(self) -> None:
        shape = (len(self.radios), len(self.receivers))
        if self.gain_db.shape != shape:
            raise InputError(f"gain_db: expected the shape {shape}, not {self.gain_db.shape}")
        if not (self.gain_db <= 500).all():
            raise InputError("gain_db: holds NaN or a gain above 500 dB")
        if not -500 <= self.noise_dbm <= 500:
            raise InputError(f"noise_dbm: {self.noise_dbm} is not from -500 to 500")
        steps = self.power_steps_db
        if not 1 <= len(set(steps)) == len(steps) <= MAX_POWER_STEPS:
            raise InputError(f"power_steps_db: expected 1 to {MAX_POWER_STEPS} different steps")
        if not all(-500 <= step <= 0 for step in steps):
            raise InputError("power_steps_db: steps are relative to max_w, from -500 to 0 dB")
        if not 1 <= len(self.rates) <= MAX_RATES:
            raise InputError(f"rates: expected 1 to {MAX_RATES} entries")
        for low, high in pairwise(self.rates):
            if high.mbps < low.mbps or high.sinr_db == low.sinr_db:
                raise InputError(f"rates: mbps must rise with sinr_db; see {high.sinr_db} dB")

    @cached_property
    def receivers(self) -> tuple[Site | UE, ...]:
        """The sites, then the UEs."""
        return self.sites + self.ues

    @cached_property
    def radio_index(self) -> Mapping[str, int]:
        """Each radio's place in `radios`, by id."""
        return index_ids("radios", [radio.id for radio in self.radios])

    @cached_property
    def receiver_index(self) -> Mapping[str, int]:
        """Each site's and UE's place in `receivers`, by id."""
        return index_ids("sites and UEs", [receiver.id for receiver in self.receivers])

    @property
    def levels_w(self) -> np.ndarray:
        """`levels_w[r, i]` is radio r's power at level i. Level 0 is asleep, and the rest rise."""
        steps = [0.0] + [10 ** (step / 10) for step in self.power_steps_db]
        return np.outer([radio.max_w for radio in self.radios], steps)

    @cached_property
    def arrays(self) -> Network:
        """The instance as NumPy arrays in linear units, for solvers. Never write to them."""

        def column(records: tuple[Record, ...], key: str) -> np.ndarray:
            return np.array([getattr(record, key, 0.0) for record in records], dtype=float)

        site = np.array([self.receiver_index[radio.site] for radio in self.radios], np.int64)
        gain = np.divide(self.gain_db.T, 10, order="C")
        return Network(
            gain=np.power(10, gain, out=gain),
            main=10 ** (column(self.receivers, "main_dbi") / 10),
            side=10 ** (column(self.receivers, "side_dbi") / 10),
            demand=column(self.receivers, "demand_mbps"),
            donor=np.array([site.donor for site in self.sites]),
            site=site,
            idle_w=column(self.radios, "idle_w"),
            sleep_w=column(self.radios, "sleep_w"),
            slope=column(self.radios, "slope"),
            threshold=10 ** (column(self.rates, "sinr_db") / 10) * (1 - TOLERANCE),
            mbps=np.append(0.0, column(self.rates, "mbps")),
            noise_w=10 ** ((self.noise_dbm - 30) / 10),
            busy_w=column(self.radios, "busy_w"),
            limits=inbound_limits(self.sites, site),
        )

    def __getstate__(self) -> dict[str, Any]:
        return {field.name: getattr(self, field.name) for field in fields(self)}

    def __setstate__(self, state: dict[str, Any]) -> None:
        vars(self).update(state)
        self.gain_db.flags.writeable = False

    def __eq__(self, other: object) -> bool:
        if not isinstance(other, Instance):
            return NotImplemented
        mine, theirs = self.__getstate__(), other.__getstate__()
        return np.array_equal(mine.pop("gain_db"), theirs.pop("gain_db")) and mine == theirs

    def __hash__(self) -> int:
        return hash((self.sites, self.radios, self.ues))

    def __repr__(self) -> str:
        sizes = f"{len(self.sites)} sites, {len(self.radios)} radios, {len(self.ues)} UEs"
        return f"<Instance {self.name or 'unnamed'}: {sizes}>"


def with_extra_idle_power(instance: Instance, extra_w: np.ndarray) -> Instance:
    """`extra_w[r]` added to each `idle_w`: this tells a solver the cost of waking."""
    radios = tuple(
        radio.model_copy(update={"idle_w": radio.idle_w + watts}) if watts else radio
        for radio, watts in zip(instance.radios, extra_w.tolist(), strict=True)
    )
    return replace(instance, radios=radios)


def with_margin(instance: Instance, margin_db: float) -> Instance:
    """The instance as if every SINR were `margin_db` lower."""
    rates = (
        rate.model_copy(update={"sinr_db": rate.sinr_db + margin_db}) for rate in instance.rates
    )
    return replace(instance, rates=tuple(rates))
