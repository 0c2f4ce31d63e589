"""An instance, which is the network at one moment, and the records that it is made of."""

from collections import Counter
from collections.abc import Mapping, Sequence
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
    """One entry of the rate table. A link carries the rate of the highest threshold that it meets.

    Attributes:
        sinr_db: The threshold, which is the least SINR for this rate, in dB.
        mbps: The rate in Mbps of a link that has the whole frame to itself.

    Raises:
        ValueError: A field is missing, unknown or out of range.
    """

    sinr_db: Decibels
    mbps: Positive


class Site(Record):
    """An IAB node's baseband unit, which receives its backhaul and feeds its radios.

    Only pictures and exports use its position. The score takes the gains from the instance.

    Attributes:
        id: A name that no other site or UE has.
        donor: Whether it has fibre, and so needs no parent.
        x: Its position in metres east of the origin, or None.
        y: Its position in metres north of the origin, or None.
        height_m: Its height in metres, or None.
        main_dbi: The gain in dBi of its main lobe, on which it receives its parent.
        side_dbi: The gain in dBi of its side lobe, on which it receives all other radios.
        half_duplex: Whether its radios must be silent while it receives from its parent.

    Raises:
        ValueError: A field is missing, unknown or out of range.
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
    """One sector of a site. It is what sleeps, wakes and sets a transmit power.

    While awake it draws `idle_w + (busy_w + slope * transmit power) * airtime` watts.

    Attributes:
        id: A name that no other radio has.
        site: The id of its site.
        azimuth_deg: The direction that it faces, in degrees clockwise from north, or None.
        max_w: Its greatest transmit power in W.
        idle_w: The power in W that it draws while awake without traffic.
        sleep_w: The power in W that it draws while asleep.
        slope: The watts that it draws for each watt that it transmits.
        busy_w: The further power in W that it draws while it transmits, at any transmit power.

    Raises:
        ValueError: A field is missing, unknown or out of range, or `idle_w` is below `sleep_w`.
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
    """A user (user equipment) with a downlink demand.

    The score ignores `x`, `y` and `indoor`, and takes the gains from the instance.

    Attributes:
        id: A name that no other UE or site has.
        demand_mbps: The rate that it asks for, in Mbps. With 0 it need only be connected.
        x: Its position in metres east of the origin, or None.
        y: Its position in metres north of the origin, or None.
        indoor: Whether it is inside a building, or None if that is unknown.
        main_dbi: The gain in dBi of its main lobe, on which it receives its parent.
        side_dbi: The gain in dBi of its side lobe, on which it receives all other radios.

    Raises:
        ValueError: A field is missing, unknown or out of range.
    """

    id: Id
    demand_mbps: NonNegative
    x: Metres | None = None
    y: Metres | None = None
    indoor: bool | None = None
    main_dbi: Decibels
    side_dbi: Decibels


class Building(Record):
    """A building's footprint, for pictures. The score ignores it.

    Attributes:
        rings: The outline and then any courtyards, each as three or more `(x, y)` in metres.
        height_m: Its height in metres.

    Raises:
        ValueError: A field is missing, unknown or out of range.
    """

    rings: Annotated[
        tuple[Annotated[tuple[tuple[Metres, Metres], ...], Field(min_length=3)], ...],
        Field(min_length=1),
    ]
    height_m: NonNegative


class Origin(Record):
    """The place on Earth at which x = y = 0. From there x runs east and y north, in ground metres.

    Attributes:
        longitude: Degrees east in WGS 84, from -180 to 180.
        latitude: Degrees north in WGS 84, from -90 to 90.

    Raises:
        ValueError: A field is missing, unknown or out of range.
    """

    longitude: Annotated[Number, Field(ge=-180, le=180)]
    latitude: Annotated[Number, Field(ge=-90, le=90)]


# The parts of an instance that its score depends on, with the kind of their records.
PARTS: dict[str, type[Record]] = {"sites": Site, "radios": Radio, "ues": UE, "rates": Rate}
_BASIC_FIELDS = {"donor", "x", "y", "height_m", "azimuth_deg", "indoor"}  # optional, but no options


def options_of(kind: type[Record]) -> dict[str, Any]:
    """Return the options of a kind of record by name, with their defaults.

    An option is a field that extends the model, such as `half_duplex`. Its default leaves every
    score as it would be without that field.
    """
    return {
        name: field.default
        for name, field in kind.model_fields.items()
        if not field.is_required() and name not in _BASIC_FIELDS
    }


def _column(records: Sequence[Record], name: str) -> np.ndarray:
    """Return one field of each record: 0 where a record has no such field, and NaN for None."""
    return np.array([getattr(record, name, 0.0) for record in records], dtype=float)


def radio_arrays(radios: Sequence[Radio]) -> dict[str, np.ndarray]:
    """Return the arrays of `Network` that hold a number for each radio, by name."""
    return {
        "idle_w": _column(radios, "idle_w"),
        "sleep_w": _column(radios, "sleep_w"),
        "slope": _column(radios, "slope"),
        "busy_w": _column(radios, "busy_w"),
    }


def receiver_arrays(receivers: Sequence[Site | UE]) -> dict[str, np.ndarray]:
    """Return the arrays of `Network` that hold a number for each site and UE, by name."""
    return {
        "main": 10 ** (_column(receivers, "main_dbi") / 10),
        "side": 10 ** (_column(receivers, "side_dbi") / 10),
        "demand": _column(receivers, "demand_mbps"),
    }


def with_spots(net: Network, gain: np.ndarray, **ue_keys: Any) -> Network:
    """Return the network with a zero-demand UE added at each spot, for checks of coverage.

    A spot is a position where a UE can stand. `gain[spot, r]` holds the linear gains to the spots,
    and `ue_keys` are the other fields of the added UEs, such as their antenna gains.
    """
    one: Any = receiver_arrays([UE.model_construct(demand_mbps=0, **ue_keys)])
    longer: Any = {key: np.append(getattr(net, key), one[key].repeat(len(gain))) for key in one}
    # With another memory layout, every kernel would be compiled anew.
    return net._replace(gain=np.ascontiguousarray(np.vstack([net.gain, gain])), **longer)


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
    """Return each id's index, or raise an InputError for a duplicate among `what`."""
    index = {name: i for i, name in enumerate(ids)}
    if len(index) < len(ids):
        raise InputError(f"duplicate id {Counter(ids).most_common(1)[0][0]!r} among {what}")
    return FrozenMap(index)


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Instance:
    """The network at one moment: its sites, radios and UEs, and the gains between them.

    An instance is immutable, so make a changed copy with `dataclasses.replace`. All arguments are
    keywords. The score ignores `name`, `buildings` and `origin`.

    Attributes:
        sites: The `Site` records, of which at least one is a donor.
        radios: The `Radio` records, of which there is at least one.
        ues: The `UE` records, of which there may be none.
        gain_db: `[r, v]`, the gain in dB from `radios[r]` to `receivers[v]`, or -inf for no
            coupling. It is the radio's antenna gain less the path loss.
        rates: The rate table, as `Rate` records. It is kept in order of rising SINR.
        noise_dbm: The noise power at every receiver, in dBm.
        power_steps_db: The transmit powers that solvers choose from, in dB relative to each
            radio's `max_w`, so 0 or less. They are kept in rising order.
        name: A label for pictures and exports, or None.
        buildings: The `Building` footprints for pictures.
        origin: The `Origin` that places the coordinates on Earth, or None.

    Raises:
        InputError: The parts do not fit together, there is no donor, or a limit of size is passed.

    Example:
        One donor with one radio, and a UE behind 100 dB of loss:

        >>> from iabgym import UE, Instance, Radio, Rate, Site
        >>> instance = Instance(
        ...     sites=[Site(id="s", donor=True, main_dbi=0, side_dbi=0)],
        ...     radios=[Radio(id="r", site="s", max_w=10, idle_w=50, sleep_w=10, slope=2)],
        ...     ues=[UE(id="u", demand_mbps=25, main_dbi=0, side_dbi=0)],
        ...     gain_db=[[float("-inf"), -100]],
        ...     rates=[Rate(sinr_db=0, mbps=100)],
        ...     noise_dbm=-90,
        ...     power_steps_db=[-10, 0],
        ... )
        >>> instance
        <Instance unnamed: 1 sites, 1 radios, 1 UEs>
        >>> instance.levels_w.tolist()
        [[0.0, 1.0, 10.0]]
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
        """The sites and then the UEs, in the order of the columns of `gain_db`."""
        return self.sites + self.ues

    @cached_property
    def radio_index(self) -> Mapping[str, int]:
        """Each radio's index in `radios`, by id."""
        return index_ids("radios", [radio.id for radio in self.radios])

    @cached_property
    def receiver_index(self) -> Mapping[str, int]:
        """Each site's and UE's index in `receivers`, by id."""
        return index_ids("sites and UEs", [receiver.id for receiver in self.receivers])

    @property
    def levels_w(self) -> np.ndarray:
        """The transmit powers in W as `[radio, level]`. Level 0 is asleep, and the rest rise."""
        steps = [0.0] + [10 ** (step / 10) for step in self.power_steps_db]
        return np.outer([radio.max_w for radio in self.radios], steps)

    @cached_property
    def arrays(self) -> Network:
        """The instance as a `Network` of arrays in linear units, for solvers. Never write to it."""
        site = np.array([self.receiver_index[radio.site] for radio in self.radios], np.int64)
        gain = np.divide(self.gain_db.T, 10, order="C")
        return Network(
            gain=np.power(10, gain, out=gain),
            donor=np.array([site.donor for site in self.sites]),
            site=site,
            threshold=10 ** (_column(self.rates, "sinr_db") / 10) * (1 - TOLERANCE),
            mbps=np.append(0.0, _column(self.rates, "mbps")),
            noise_w=10 ** ((self.noise_dbm - 30) / 10),
            limits=inbound_limits(self.sites, site),
            **radio_arrays(self.radios),
            **receiver_arrays(self.receivers),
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


def options_in_use(instance: Instance) -> dict[str, list[Any]]:
    """Return the model's options that the instance uses, each with its value in every record.

    An option (see `options_of`) is in use if any site, radio or UE sets it to other than its
    default. The keys are spelt like `sites.half_duplex`.
    """
    used = {}
    for part in PARTS:
        records = getattr(instance, part)
        for kind in set(map(type, records)):
            for name, default in options_of(kind).items():
                values = [getattr(record, name, default) for record in records]
                if any(value != default for value in values):
                    used[f"{part}.{name}"] = values
    return used


def without_ues(instance: Instance) -> Instance:
    """Return the instance with only its sites, radios and backhaul gains."""
    return replace(instance, ues=(), gain_db=instance.gain_db[:, : len(instance.sites)])


def with_extra_idle_power(instance: Instance, extra_w: np.ndarray) -> Instance:
    """Return a copy with `extra_w[r]` watts added to each radio's `idle_w`.

    This is how a solver is told the cost of waking a radio.
    """
    radios = tuple(
        radio.model_copy(update={"idle_w": radio.idle_w + watts}) if watts else radio
        for radio, watts in zip(instance.radios, extra_w.tolist(), strict=True)
    )
    return replace(instance, radios=radios)


def with_margin(instance: Instance, margin_db: float) -> Instance:
    """Return a copy with all thresholds raised, as if every SINR were `margin_db` lower."""
    rates = (
        rate.model_copy(update={"sinr_db": rate.sinr_db + margin_db}) for rate in instance.rates
    )
    return replace(instance, rates=tuple(rates))
