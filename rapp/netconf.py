"""Radios behind NETCONF servers with the NR resource model of 3GPP TS 28.541."""

import logging
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from typing import Any

import numpy as np
from lxml import etree
from ncclient import manager

from iabgym.rapp.config import RadioEntry, Settings
from iabgym.rapp.nodes import Fault, is_as_asked

_BASE = "urn:ietf:params:xml:ns:netconf:base:1.0"
_ELEMENT = "urn:3gpp:sa5:_3gpp-common-managed-element"
_DU = "urn:3gpp:sa5:_3gpp-nr-nrm-gnbdufunction"
_CELL = "urn:3gpp:sa5:_3gpp-nr-nrm-nrcelldu"
_CARRIER = "urn:3gpp:sa5:_3gpp-nr-nrm-nrnetwork-nrsectorcarrier"  # not its module's name
_STATE, _POWER = "administrativeState", "configuredMaxTxPower"
_MOST_MW = 2**31 - 1  # the leaf has no range, and larger numbers wrap
_CONFIRM_TIMEOUTS = 4  # of a request: how long a commit waits to be confirmed

for _library in ("ncclient", "paramiko"):  # their errors reach the journal as faults
    logging.getLogger(_library).addHandler(logging.NullHandler())

Path = tuple[tuple[str, str, str | None], ...]  # namespace, class and id, from the top down


def _paths(radio: RadioEntry) -> dict[str, Path]:
    """The object that holds each of the two leaves."""
    du = (_ELEMENT, "ManagedElement", radio.element), (_DU, "GNBDUFunction", radio.du)
    return {
        _STATE: (*du, (_CELL, "NRCellDU", radio.cell)),
        _POWER: (*du, (_CARRIER, "NRSectorCarrier", radio.carrier)),
    }


def _find(parent: Any, path: Path, make: bool = False) -> Any:
    """Ids are only ever set and compared as text, so none can become markup."""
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


def edit_of(radio: RadioEntry, power_w: float) -> Any:
    """A radio that sleeps keeps its power. Only leaves are replaced: a merge would make a cell
    out of a mistyped id."""
    values = {_STATE: "UNLOCKED" if power_w else "LOCKED"}
    if power_w:
        values[_POWER] = str(min(max(round(1000 * power_w), 1), _MOST_MW))
    config = etree.Element(f"{{{_BASE}}}config", nsmap={"nc": _BASE})
    for name, value in values.items():
        namespace = (path := _paths(radio)[name])[-1][0]
        attributes = etree.SubElement(_find(config, path, make=True), f"{{{namespace}}}attributes")
        etree.SubElement(
            attributes, f"{{{namespace}}}{name}", {f"{{{_BASE}}}operation": "replace"}
        ).text = value
    return config


def _watts(data: Any, radio: RadioEntry) -> float:
    leaves = {}
    for name, path in _paths(radio).items():
        if (holder := _find(data, path)) is None:
            raise Fault(f"radio {radio.id}: its node has no {path[-1][1]} {path[-1][2]!r}")
        leaves[name] = (holder.findtext(f"{{*}}attributes/{{*}}{name}") or "").strip()
    if leaves[_STATE] != "UNLOCKED":  # LOCKED is the default, which a server may leave out
        return 0.0
    if not leaves[_POWER].isdigit():
        raise Fault(f"radio {radio.id}: its {_POWER} is {leaves[_POWER][:20]!r}")
    return int(leaves[_POWER]) / 1000


class NetconfNodes:
    def __init__(self, settings: Settings) -> None:
        self._endpoints, self._radios = settings.endpoints, settings.radios
        self._sessions: dict[str, Any] = {}

    @contextmanager
    def _session(self, name: str) -> Iterator[Any]:
        """Any failure ends the session, which drops its locks and undoes an unconfirmed commit."""
        endpoint = self._endpoints[name]
        try:
            if name not in self._sessions:
                self._sessions[name] = manager.connect(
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
            yield self._sessions[name]
        except Exception as error:  # ncclient, paramiko and sockets each have their own
            self._drop(name)
            cause = " ".join(str(error).split())[:200] or type(error).__name__
            raise Fault(f"endpoint {name}: {cause}") from None

    def _drop(self, name: str) -> None:
        if (session := self._sessions.pop(name, None)) is not None:
            with suppress(Exception):
                session.close_session()

    def close(self) -> None:
        for name in list(self._sessions):
            self._drop(name)

    def read(self) -> tuple[np.ndarray, list[str]]:
        power_w, faults = np.full(len(self._radios), np.nan), []
        for name in dict.fromkeys(str(radio.endpoint) for radio in self._radios):
            try:
                with self._session(name) as session:
                    data = _running(session)
            except Fault as fault:
                faults.append(str(fault))
                continue
            for r, radio in enumerate(self._radios):
                try:
                    if radio.endpoint == name:
                        power_w[r] = _watts(data, radio)
                except Fault as fault:
                    faults.append(str(fault))
        return power_w, faults

    def write(self, radio: int, power_w: float) -> None:
        entry = self._radios[radio]
        with self._session(str(entry.endpoint)) as session:

            def read_back() -> None:
                if not is_as_asked(found_w := _watts(_running(session), entry), power_w):
                    raise Fault(f"radio {entry.id} reads back {found_w:g} W, not {power_w:g}")

            offered = session.server_capabilities
            target = "candidate" if ":candidate" in offered else "running"
            session.lock(target)
            try:
                # No <validate>: one server loses the edit over it, and then commits with success.
                session.edit_config(
                    edit_of(entry, power_w), target=target, default_operation="none"
                )
                if target == "candidate" and ":confirmed-commit" in offered:
                    wait_s = _CONFIRM_TIMEOUTS * self._endpoints[str(entry.endpoint)].timeout_s
                    session.commit(confirmed=True, timeout=str(int(wait_s) + 1))
                    read_back()
                if target == "candidate":
                    session.commit()
                read_back()
            except Exception:
                if target == "candidate":
                    with suppress(Exception):
                        session.discard_changes()
                raise
            session.unlock(target)


def _running(session: Any) -> Any:
    wanted = etree.Element(f"{{{_ELEMENT}}}ManagedElement", nsmap={None: _ELEMENT})
    return session.get_config("running", filter=("subtree", wanted)).data_ele
