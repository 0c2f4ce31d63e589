"""What an rApp's YAML can set. docs/rapp.md explains each key."""

import os
from collections import Counter
from pathlib import Path
from typing import Annotated, Any, Self

import numpy as np
from pydantic import BeforeValidator, Field, model_validator

from iabgym.agents.common.checkpoint import SHIPPED
from iabgym.agents.controlling import checkpoint_used, takes_checkpoint
from iabgym.baselines.ahead.floor import COVERAGE_FLOOR
from iabgym.baselines.registry import controllers
from iabgym.errors import InputError, located
from iabgym.instance import Instance, Radio, Site
from iabgym.io.configs import beside, read_config, shipped
from iabgym.io.documents import as_written
from iabgym.io.roles import IGNORE
from iabgym.io.text import PathLike, read_text
from iabgym.records import Count, Decibels, Id, NonNegative, Positive, Record, Share, parse
from iabgym.reports import WAKE_COST_WH
from iabgym.scenarios import Scenario, load_scenario
from iabgym.scenarios.importing.timestamps import zone_of
from iabgym.scenarios.loading import DEFAULT_SCENARIO
from iabgym.scenarios.power_models import radio_keys
from iabgym.scenarios.rates import noise_dbm, rate_table
from iabgym.scenarios.settings import Columns, Text

HOUR_S = 3600
MILLIWATT = 1.001e-3  # in watts, with room for rounding: nodes count in whole milliwatts


def _as_name(value: object) -> object:
    """Return an integer as the text that was written, since YAML reads `cell: 010` as a number."""
    return as_written(value) if isinstance(value, int) and not isinstance(value, bool) else value


Name = Annotated[Id, BeforeValidator(_as_name)]


class Endpoint(Record):
    """A NETCONF server. No secret stands in the config itself."""

    host: Id
    port: Annotated[Count, Field(le=65535)] = 830
    user: Id
    host_key_file: str
    key_file: str | None = None
    password_file: str | None = None
    password_env: str | None = None
    timeout_s: Positive = 15
    lock_only: bool = False  # it has no NRSectorCarrier, so its cells are on or off
    confirm: bool = True  # use confirmed commits, which a node that drops its sessions undoes
    settle_s: NonNegative = 1  # after a commit, before the node is believed
    restart_s: NonNegative = 60  # how long it may then take to answer, with its cells working

    @model_validator(mode="after")
    def _can_log_in(self) -> Self:
        if not (self.key_file or self.password_file or self.password_env):
            raise ValueError("give key_file, password_file or password_env")
        return self

    def host_key(self) -> str:
        """Return the server's public key in base64, from a `.pub` file or a `known_hosts` line."""
        keys = [
            word for word in read_text(self.host_key_file, 1).split() if word.startswith("AAAA")
        ]
        if len(keys) != 1:
            raise InputError(f"{self.host_key_file}: expected one public key, not {len(keys)}")
        return keys[0]

    def password(self) -> str | None:
        """Return the password, or None if there is none. With `key_file`, it is the passphrase."""
        if self.password_env is not None and self.password_env not in os.environ:
            raise InputError("password_env: the environment has no variable of that name")
        if self.password_file:
            return read_text(self.password_file, 1).rstrip("\n")
        return os.environ[self.password_env] if self.password_env else None


class RadioEntry(Record):
    """A radio of the inventory. Whatever its power model leaves out comes from the scenario."""

    id: Name
    endpoint: Name | None = None
    element: Name | None = None  # the ManagedElement; by default the site's id
    du: Name = "1"
    cell: Name | None = None
    carrier: Name | None = None  # by default the cell's id
    max_w: Annotated[Positive, Field(ge=1e-3, le=1e6)] | None = None
    idle_w: NonNegative | None = None
    sleep_w: NonNegative | None = None
    slope: NonNegative | None = None
    busy_w: NonNegative | None = None
    reference_dbm: Decibels | None = None  # behind an RSRP, at max_w
    never_sleep: bool = False


class SiteEntry(Record):
    """A site of the inventory, with its radios."""

    id: Name
    donor: bool = False
    half_duplex: bool | None = None  # by default the scenario's
    radios: Annotated[tuple[RadioEntry, ...], Field(min_length=1)]


class Hook(Record):
    """The user's command that moves sites and, with `takes_all`, also reads and sets the radios."""

    command: Annotated[tuple[Name, ...], Field(min_length=1)]
    time_limit_s: Positive = 30
    takes_all: bool = False


class Settings(Record):
    """An rApp's whole config."""

    sites: Annotated[tuple[SiteEntry, ...], Field(min_length=1)]
    endpoints: dict[Name, Endpoint] = Field(default_factory=dict)
    hook: Hook | None = None
    scenario: Scenario = Field(default_factory=lambda: load_scenario(DEFAULT_SCENARIO))
    inbox: str
    keep_files: Count | None = None  # of those that were read, and of those set aside; None is all
    columns: Columns = ()  # of the reports
    time_format: str | None = None
    folder: str
    period_s: Annotated[Positive, Field(ge=0.01, le=86_400)] = 300
    time_zone: str = "UTC"
    controller: str = "sampled"
    options: dict[str, Any] = Field(default_factory=dict)
    wake_cost_wh: NonNegative = WAKE_COST_WH
    unserved_wh: NonNegative = 100
    coverage_floor: Share = COVERAGE_FLOOR
    headroom: Annotated[Positive, Field(ge=1, le=1000)] = 1.5  # times each demand is planned for
    report_share: Annotated[Positive, Field(ge=0.01, le=1)] = 1  # of the UEs, which send reports
    reference_follows_power: bool = True
    settle_s: NonNegative = 2
    backhaul_margin_db: Annotated[NonNegative, Field(le=100)] = 3
    learning_hours: Positive = 48
    sounding_every_hours: Positive = 11  # no divisor of a day, so soundings go round the clock
    most_history: Annotated[Count, Field(le=100_000)] = 672  # hours
    # In periods:
    stale_after: Positive = 2.5
    calm_after_fault: Count = 3
    least_history: Count | None = None  # in place of learning_hours
    sounding_every: Count | None = None  # in place of sounding_every_hours

    @model_validator(mode="after")
    def _reaches_every_radio(self) -> Self:
        """Check that the keys agree, and that each radio has its own cell or is the hook's."""
        if self.learning_s > self.most_history * max(self.period_s, HOUR_S):
            raise ValueError("learning takes longer than most_history keeps")
        if Path(self.inbox) == Path(self.folder):
            raise ValueError("inbox and folder must differ")
        if self.hook and self.hook.takes_all:
            return self
        for radio in self.radios:
            if radio.endpoint not in self.endpoints or radio.cell is None:
                raise ValueError(f"radio {radio.id!r} needs a cell, and an endpoint that is listed")
        for part in ("cell", "carrier"):
            paths = Counter((r.endpoint, r.element, r.du, getattr(r, part)) for r in self.radios)
            if max(paths.values()) > 1:
                raise ValueError(f"two radios share the {part} {paths.most_common(1)[0][0][-1]!r}")
        return self

    @property
    def text(self) -> Text:
        """The settings for reading report files, which are the scenario's unless set here."""
        ignored = tuple(pair for pair in self.scenario.text.columns if pair[0] == IGNORE)
        overrides = {
            "columns": self.columns and self.columns + ignored,
            "time_format": self.time_format,
        }
        return self.scenario.text.model_copy(
            update={key: overrides[key] for key in overrides if overrides[key]}
        )

    @property
    def learning_s(self) -> float:
        """The time for which a radio must have been received at full power before it may sleep."""
        periods = self.least_history
        return periods * self.period_s if periods else self.learning_hours * HOUR_S

    @property
    def sounding_every_s(self) -> float:
        """The time between soundings, which are periods with all radios at full power."""
        periods = self.sounding_every
        return periods * self.period_s if periods else self.sounding_every_hours * HOUR_S

    def endpoint_of(self, radio: RadioEntry) -> Endpoint | None:
        """Return the radio's NETCONF endpoint, or None if the hook sets the radios."""
        takes_all = self.hook and self.hook.takes_all
        return None if takes_all else self.endpoints.get(radio.endpoint or "")

    def address_of(self, radio: RadioEntry) -> str:
        """Return a key for the equipment behind a radio, whatever the config calls the radio.

        A radio without an endpoint has only its id to go by.
        """
        if (endpoint := self.endpoint_of(radio)) is None:
            return radio.id
        return f"{endpoint.host}:{endpoint.port}/{radio.element}/{radio.du}/{radio.cell}"

    @property
    def radios(self) -> list[RadioEntry]:
        """All radios in order, with the defaults of `element`, `carrier` and `max_w` filled in."""
        return [
            radio.model_copy(
                update={
                    "element": radio.element or site.id,
                    "carrier": radio.carrier or radio.cell,
                    "max_w": radio.max_w or self.scenario.radios.max_w,
                }
            )
            for site in self.sites
            for radio in site.radios
        ]

    def network(self) -> Instance:
        """Return the inventory as an instance, with no UEs and no gain known yet."""
        scenario = self.scenario
        model = radio_keys(scenario)
        radios = [
            parse(
                Radio,
                model
                | radio.model_dump(include={"id", *model}, exclude_none=True)
                | {"site": site.id},
            )
            for site in self.sites
            for radio in site.radios
        ]
        return Instance(
            sites=tuple(
                Site(
                    **scenario.sites.keys_of(site.donor)
                    | site.model_dump(exclude={"radios"}, exclude_none=True)
                )
                for site in self.sites
            ),
            radios=tuple(radios),
            ues=(),
            gain_db=np.full((len(radios), len(self.sites)), -np.inf),
            rates=rate_table(scenario.band),
            noise_dbm=noise_dbm(scenario.band),
            power_steps_db=scenario.radios.power_steps_db,
        )


def _checkpoint_beside(folder: Path, name: Any) -> Any:
    """Return the checkpoint's path from the config's folder, or else from the working folder."""
    path = beside(folder, name, [SHIPPED])
    return (
        name if isinstance(name, str) and not Path(path).exists() and Path(name).exists() else path
    )


def _anchor(data: dict[str, Any], folder: Path) -> None:
    """Rewrite the relative paths in a config's `data`, so that they start from its `folder`."""
    for key in {"inbox", "folder"} & data.keys():
        data[key] = beside(folder, data[key])
    if "scenario" in data:
        data["scenario"] = beside(folder, data["scenario"], shipped("scenario"))
    if ".py:" in str(data.get("controller")):
        data["controller"] = beside(folder, data["controller"])
    if takes_checkpoint(data.get("controller")) and isinstance(
        options := data.get("options"), dict
    ):
        for key in options.keys() & {"checkpoint"}:
            options[key] = _checkpoint_beside(folder, options[key])
    for endpoint in data["endpoints"].values() if isinstance(data.get("endpoints"), dict) else ():
        for key in endpoint if isinstance(endpoint, dict) else ():
            if str(key).endswith("_file"):
                endpoint[key] = beside(folder, endpoint[key])
    command = data["hook"].get("command") if isinstance(data.get("hook"), dict) else None
    if isinstance(command, list):  # a word that starts with ./ is a file beside the config
        command[:] = [beside(folder, w) if str(w).startswith("./") else w for w in command]


def check_controller(settings: Settings, city: str | None = None) -> None:
    """Raise InputError if the controller's options are wrong, or its policy has other radios.

    A simulation names its `city`, and is warned of a policy that was trained in another.
    """
    controllers.checked(settings.controller, settings.options)
    if trained := checkpoint_used(settings.controller, settings.options):
        trained.check_network(settings.network())
        trained.warn_of_other_city(city)


def parse_settings(path: PathLike) -> Settings:
    """Read a config without opening the keys, passwords and controller that it names."""
    data = read_config("rapp", path, _anchor)
    with located(path):
        return parse(
            Settings, data | {"scenario": load_scenario(data.get("scenario", DEFAULT_SCENARIO))}
        )


def load_settings(path: PathLike) -> Settings:
    """Read a config, and check everything that can be checked without touching the network."""
    settings = parse_settings(path)
    with located(path):
        settings.network(), zone_of(settings.time_zone)
        check_controller(settings)
        for name, endpoint in settings.endpoints.items():
            with located(f"endpoints.{name}"):
                endpoint.host_key(), endpoint.password()
                if endpoint.key_file and not os.access(endpoint.key_file, os.R_OK):
                    raise InputError(f"{endpoint.key_file}: cannot be read")
    return settings
