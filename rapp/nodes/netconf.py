"""Radios behind NETCONF servers with the NR resource model of 3GPP TS 28.541."""

import logging
import time
from collections.abc import Iterator, Sequence
from contextlib import contextmanager, suppress
from typing import Any

import paramiko
from lxml import etree
from ncclient import manager
from ncclient.operations import RPCError

from iabgym.rapp.config import Endpoint, RadioEntry, Settings
from iabgym.rapp.nodes import (
    LOCKED,
    UNLOCKED,
    Change,
    Fault,
    NotWritten,
    Reading,
    Setting,
    check_after,
    check_before,
    failure_of,
    reading_of,
)

_BASE = "urn:ietf:params:xml:ns:netconf:base:1.0"
_ELEMENT = "urn:3gpp:sa5:_3gpp-common-managed-element"
_DU = "urn:3gpp:sa5:_3gpp-nr-nrm-gnbdufunction"
_CELL = "urn:3gpp:sa5:_3gpp-nr-nrm-nrcelldu"
_CARRIER = "urn:3gpp:sa5:_3gpp-nr-nrm-nrnetwork-nrsectorcarrier"  # not its module's name
_STATE, _POWER = "administrativeState", "configuredMaxTxPower"
# A cell's states that only the node can set, with the values in which it carries no traffic.
_DOWN = {"operationalState": ("DISABLED",), "cellState": ("IDLE", "INACTIVE")}
_RSA_SHA2 = ("rsa-sha2-512", "rsa-sha2-256")
_POLL_S = 0.5  # while a node restarts
_MOST_MW = 2**31 - 1  # the leaf has no range, and larger numbers wrap
_CONFIRM_TIMEOUTS = 4  # of a request: how long a commit waits to be confirmed

for _library in ("ncclient", "paramiko"):  # their errors reach the journal as faults
    logging.getLogger(_library).addHandler(logging.NullHandler())

Path = tuple[tuple[str, str, str | None], ...]  # namespace, class and id, from the top down


def _paths(radio: RadioEntry) -> dict[str, Path]:
    """Return the paths of the radio's cell and carrier, by the name of the leaf that each holds."""
    du = (_ELEMENT, "ManagedElement", radio.element), (_DU, "GNBDUFunction", radio.du)
    return {
        _STATE: (*du, (_CELL, "NRCellDU", radio.cell)),
        _POWER: (*du, (_CARRIER, "NRSectorCarrier", radio.carrier)),
    }


def _find(parent: Any, path: Path, make: bool = False) -> Any:
    """Return the element at `path` below `parent`. A missing one is made if `make`, or else None.

    Ids are only ever set and compared as text, so none can become markup.
    """
    for namespace, name, identity in path:
        tag, key = f"{{{namespace}}}{name}", f"{{{namespace}}}id"
        child = next((c for c in parent.iterfind(tag) if c.findtext(key) == identity), None)
        if child is None and not make:
            return None
        if child is None:
            child = etree.SubElement(parent, tag, nsmap={None: namespace})
            etree.SubElement(child, key).text = identity
        parent = child
    return parent


def _attributes(root: Any, radio: RadioEntry, name: str, leaf: str) -> Any:
    """Add a leaf to the attributes of the object that holds `name`, and return it."""
    namespace = (path := _paths(radio)[name])[-1][0]
    attributes = etree.SubElement(_find(root, path, make=True), f"{{{namespace}}}attributes")
    return etree.SubElement(attributes, f"{{{namespace}}}{leaf}")


def edit_of(changes: Sequence[Change], lock_only: bool) -> Any:
    """Return the `<config>` element of an edit that makes these changes.

    Only leaves are replaced, because a merge would make a cell out of a mistyped id.
    """
    config = etree.Element(f"{{{_BASE}}}config", nsmap={"nc": _BASE})
    for radio, _, power_w in changes:
        values = {_STATE: UNLOCKED if power_w else LOCKED}
        if power_w and not lock_only:
            values[_POWER] = str(min(max(round(1000 * power_w), 1), _MOST_MW))
        for name, value in values.items():
            leaf = _attributes(config, radio, name, name)
            leaf.set(f"{{{_BASE}}}operation", "replace")
            leaf.text = value
    return config


def _leaf(data: Any, radio: RadioEntry, name: str, leaf: str) -> str | None:
    """Return the text of `leaf` in the object that holds `name`, or None without that object."""
    holder = None if data is None else _find(data, _paths(radio)[name])
    return None if holder is None else holder.findtext(f"{{*}}attributes/{{*}}{leaf}", "").strip()


def _reading(config: Any, status: Any, radio: RadioEntry, lock_only: bool) -> Reading:
    """Return a radio's reading from its node's configuration and operational states."""
    if (state := _leaf(config, radio, _STATE, _STATE)) is None:
        return Reading(None, f"radio {radio.id}: its node has no NRCellDU {radio.cell!r}")
    state, power_w = state or LOCKED, radio.max_w  # a server may leave the default out
    if not lock_only:
        if (milliwatts := _leaf(config, radio, _POWER, _POWER)) is None:
            cause = f"no NRSectorCarrier {radio.carrier!r}; if it has none, set lock_only: true"
            return Reading(None, f"radio {radio.id}: its node has {cause} on its endpoint")
        if state != LOCKED and not milliwatts.isdecimal():
            return Reading(None, f"radio {radio.id}: its {_POWER} is {milliwatts[:20]!r}")
        power_w = int(milliwatts) / 1000 if milliwatts.isdecimal() else None
    states = ((leaf, _leaf(status, radio, _STATE, leaf)) for leaf in _DOWN)
    down = next((value for leaf, value in states if value in _DOWN[leaf]), None)
    return reading_of(radio, Setting(state, power_w), down)


def _configuration(session: Any, datastore: str = "running") -> Any:
    wanted = etree.Element(f"{{{_ELEMENT}}}ManagedElement", nsmap={None: _ELEMENT})
    return session.get_config(datastore, filter=("subtree", wanted)).data_ele


def _status(session: Any, radios: Sequence[RadioEntry]) -> tuple[Any, str | None]:
    """Return the cells' states in `_DOWN` as XML or None, and a note on those that it lacks.

    A node that refuses to give both may still give the first.
    """
    leaves, note = list(_DOWN), None
    while leaves:
        wanted = etree.Element("filter")
        for radio in radios:
            first = _attributes(wanted, radio, _STATE, leaves[0])
            for leaf in leaves[1:]:
                etree.SubElement(first.getparent(), f"{{{_CELL}}}{leaf}")
        try:
            return session.get(filter=list(wanted)).data_ele, note
        except RPCError as error:
            leaves.pop()
            unread = " and ".join(leaf for leaf in _DOWN if leaf not in leaves)
            note = f"{unread} cannot be read ({error}), so a cell that is down may go unnoticed"
    return None, note


class _Transport(paramiko.Transport):
    """An SSH transport that offers SHA-2 signatures for an RSA host key.

    For such a key ncclient asks only for SHA-1 signatures, which current servers refuse.
    """

    def start_client(self, *arguments: Any, **keywords: Any) -> None:
        options = self.get_security_options()
        if tuple(options.key_types) == ("ssh-rsa",):
            options.key_types = _RSA_SHA2
            with suppress(ValueError):  # paramiko 5 has no SHA-1
                options.key_types = (*_RSA_SHA2, "ssh-rsa")
        super().start_client(*arguments, **keywords)


def _connect(endpoint: Endpoint) -> Any:
    usual, paramiko.Transport = paramiko.Transport, _Transport  # ncclient makes its own
    try:
        return manager.connect(
            host=endpoint.host,
            port=endpoint.port,
            username=endpoint.user,
            password=endpoint.password(),
            key_filename=endpoint.key_file,
            hostkey_verify=True,
            hostkey_b64=endpoint.host_key(),
            allow_agent=False,
            look_for_keys=False,
            timeout=endpoint.timeout_s,
            manager_params={"timeout": endpoint.timeout_s},
        )
    finally:
        paramiko.Transport = usual


def _datastores(session: Any) -> list[str]:
    """Return the datastores that others could write to. The last is the one that takes our edits.

    A commit replaces all of `running`, and with it any edit made there (RFC 6241, 8.3.4.1).
    """
    if ":candidate" not in session.server_capabilities:
        return ["running"]
    return ["running"] * (":writable-running" in session.server_capabilities) + ["candidate"]


def _lock(session: Any, datastore: str) -> None:
    """Lock a datastore, or raise Fault with the likely cure."""
    try:
        session.lock(datastore)
    except RPCError as error:
        advice = "If a confirmed commit is pending, confirm it or send <cancel-commit> to the node"
        if datastore == "candidate" and _has_open_edit(session):
            advice = (
                "It holds an edit that was never committed. Have its author commit it, or send "
                "<discard-changes/> to the node"
            )
        elif error.tag == "lock-denied":
            advice += ". Otherwise end the session that holds the lock"
        raise Fault(f"the {datastore} datastore cannot be locked ({error}). {advice}") from None


def _has_open_edit(session: Any) -> bool:
    """Return whether the candidate differs from the running configuration."""
    candidate, running = (
        [text.strip() for text in _configuration(session, name).itertext()]
        for name in ("candidate", "running")
    )
    return candidate != running


class NetconfNodes:
    """The `Nodes` that are reached over NETCONF, with one session for each endpoint."""

    def __init__(self, settings: Settings) -> None:
        self._endpoints, self._inventory = settings.endpoints, settings.radios
        self._sessions: dict[str, Any] = {}
        self._notes: dict[str, str | None] = {}  # by endpoint

    @property
    def notes(self) -> list[str]:
        return [f"endpoint {name}: {note}" for name, note in self._notes.items() if note]

    @contextmanager
    def _session(self, name: str, fault: type[Fault] = Fault) -> Iterator[Any]:
        """Yield the session with an endpoint, and raise any failure in it as a `fault`.

        A failure ends the session, which drops its locks and undoes an unconfirmed commit.
        """
        try:
            if name not in self._sessions:
                self._sessions[name] = _connect(self._endpoints[name])
            yield self._sessions[name]
        except Exception as error:  # ncclient, paramiko and sockets each have their own
            self._drop(name)
            cause = " ".join(str(error).split())[:400] or type(error).__name__
            kind = NotWritten if isinstance(error, NotWritten) else fault
            raise kind(f"endpoint {name}: {cause}") from None

    def _drop(self, name: str) -> None:
        if (session := self._sessions.pop(name, None)) is not None:
            with suppress(Exception):
                session.close_session()

    def close(self) -> None:
        for name in list(self._sessions):
            self._drop(name)

    def read(self, radios: Sequence[RadioEntry]) -> list[Reading]:
        found: dict[RadioEntry, Reading] = {}
        for name in dict.fromkeys(str(radio.endpoint) for radio in radios):
            at_endpoint = [radio for radio in radios if radio.endpoint == name]
            try:
                with self._session(name) as session:
                    found |= zip(at_endpoint, self._readings(session, at_endpoint), strict=True)
            except Fault as fault:
                found |= dict.fromkeys(at_endpoint, Reading(None, str(fault)))
        return [found[radio] for radio in radios]

    def _readings(self, session: Any, radios: Sequence[RadioEntry]) -> list[Reading]:
        lock_only = self._endpoints[name := str(radios[0].endpoint)].lock_only
        config = _configuration(session)
        status, self._notes[name] = _status(session, radios)
        return [_reading(config, status, radio, lock_only) for radio in radios]

    def check_no_write_is_open(self, name: str) -> None:
        """Raise Fault unless the endpoint's datastores can be locked.

        Each write keeps those locks until its commit is final, or its session has ended.
        """
        with self._session(name) as session:
            for datastore in _datastores(session):
                _lock(session, datastore)
                session.unlock(datastore)
        self._drop(name)

    def write(self, changes: Sequence[Change]) -> None:
        name, radios = str(changes[0].radio.endpoint), [change.radio for change in changes]
        endpoint = self._endpoints[name]
        others = [r for r in self._inventory if r.endpoint == name and r not in radios]
        with self._session(name, NotWritten) as session:
            for datastore in (locked := _datastores(session)):
                _lock(session, datastore)
            if len(locked) > 1:  # the candidate may lack what was written to `running` before
                session.discard_changes()
            readings = self._readings(session, radios + others)
            check_before(changes, readings[: len(radios)])
        # A restart takes the node's other cells down too.
        working = [
            r for r, one in zip(others, readings[len(radios) :], strict=True) if not one.fault
        ]
        with self._session(name) as session:
            try:
                self._commit(session, locked, changes, endpoint)
            except (RPCError, Fault) as error:
                if "candidate" in locked:
                    with suppress(Exception):
                        session.discard_changes()
                raise failure_of(error, changes, self._readings(session, radios)) from None
            except Exception:  # the connection ends if the node restarts on a commit
                self._drop(name)
        self._wait_to_settle(changes, radios + working, endpoint)

    def _commit(
        self, session: Any, locked: list[str], changes: Sequence[Change], endpoint: Endpoint
    ) -> None:
        """Edit the last `locked` datastore, commit if it is the candidate, and unlock them all.

        Where a confirmed commit is used, it is made final only once the radios read back right.
        """
        # No <validate>: one server loses the edit over it, and then commits with success.
        edit, target = edit_of(changes, endpoint.lock_only), locked[-1]
        session.edit_config(edit, target=target, default_operation="none")
        if target == "candidate":
            if ":confirmed-commit" in session.server_capabilities and endpoint.confirm:
                wait_s = _CONFIRM_TIMEOUTS * endpoint.timeout_s
                session.commit(confirmed=True, timeout=str(int(wait_s) + 1))
                check_after(changes, self._readings(session, [c.radio for c in changes]))
            session.commit()
        for datastore in reversed(locked):
            session.unlock(datastore)

    def _wait_to_settle(
        self, changes: Sequence[Change], watched: list[RadioEntry], endpoint: Endpoint
    ) -> None:
        """Wait up to `restart_s` for the node to answer with working cells, and check the changes.

        A cell that stays down raises nothing here. The next `read` reports it as a fault.
        """
        time.sleep(endpoint.settle_s)
        deadline = time.monotonic() + endpoint.restart_s
        while True:
            readings = self.read(watched)
            if not any(reading.fault for reading in readings) or time.monotonic() > deadline:
                return check_after(changes, readings[: len(changes)])
            time.sleep(_POLL_S)
