"""`iabgym rapp --hold` and `--release`, which work whether or not an rApp is running."""

import time
from collections.abc import Callable, Collection, Iterator
from contextlib import contextmanager
from pathlib import Path

from filelock import FileLock, Timeout

from iabgym.errors import InputError, needs_extra, unknown, warn
from iabgym.io.documents import dump_json, stamp
from iabgym.rapp import journal
from iabgym.rapp.config import Settings
from iabgym.rapp.control import claims, holds
from iabgym.rapp.files import give_to_folders_owner, make_folder
from iabgym.rapp.nodes import Fault

_EDIT_WAIT_S = 30  # for another operator's command
_POLL_S, _NODE_POLL_S = 0.05, 1
_REQUESTS_PER_WRITE, _HOOK_CALLS_PER_WRITE = 12, 3


def hold(settings: Settings, ids: Collection[str], say: Callable[[str], None]) -> None:
    """Store a hold on each radio, and return once no write of the rApp can reach it any more.

    Args:
        settings: The rApp's config.
        ids: The radios' ids.
        say: Told why the command is waiting, each time that the reason changes.

    Raises:
        InputError: If the holds could not be stored.
        Fault: If they are stored, but an earlier write could not be ruled out in time.
    """
    if not holds.CAN_LOCK:
        raise InputError("--hold needs the file locks of Linux or macOS")
    folder = Path(settings.folder)
    with _editing(settings, "--hold", ids) as (stored, chosen):
        stored.held.update(chosen)
    if not any((folder / name).exists() for name in (claims.NAME, journal.NAME)):
        warn(f"{folder}: no rApp has run in this folder yet; check that this is the right config")
    deadline, last_reason = time.monotonic() + _longest_write_s(settings), None
    while reason := _why_uncertain(settings, chosen):
        if time.monotonic() > deadline:
            raise Fault(reason)
        if reason != last_reason:
            say(last_reason := reason)
        time.sleep(_POLL_S)


def release(settings: Settings, ids: Collection[str]) -> None:
    """End these radios' holds from `--hold`, and those from being set to full power from outside.

    Raises:
        InputError: If that could not be stored.
    """
    with _editing(settings, "--release", ids) as (stored, chosen):
        for address in chosen:
            stored.held.pop(address, None)
            stored.releases[address] = stored.releases.get(address, 0) + 1


@contextmanager
def _editing(
    settings: Settings, flag: str, ids: Collection[str]
) -> Iterator[tuple[holds.Holds, dict[str, str]]]:
    """Yield the holds and the chosen radios' ids by address, and then store the holds."""
    folder = Path(settings.folder)
    try:
        make_folder(folder)
        with FileLock(lock := folder / ".holds.lock", timeout=_EDIT_WAIT_S):
            give_to_folders_owner(lock)
            stored = holds.read_holds(folder)
            known = [(settings.address_of(radio), radio.id) for radio in settings.radios]
            known += stored.held.items()
            if not set(ids) <= {name for _, name in known}:  # it may have left the inventory
                known += [(a, claim.radio.id) for a, claim in claims.read_claims(folder).items()]
            names = list(dict.fromkeys(name for _, name in known))
            if strays := [name for name in ids if name not in names]:
                raise InputError(f"{flag}: {unknown('radio', strays[0], names)}")
            yield stored, {address: name for address, name in known if name in ids}
            text = dump_json(stamp(holds.FORMAT) | stored.model_dump())
            holds.write_durably(folder / holds.NAME, text)
    except Timeout:
        raise InputError(f"{folder}: another --hold or --release does not finish") from None
    except OSError as error:
        raise InputError(
            f"{error.filename or folder}: cannot be written: {error.strerror}"
        ) from None


def _longest_write_s(settings: Settings) -> float:
    """Return how long one write of the rApp can take before its own time limits end it."""
    limits_s = [
        _REQUESTS_PER_WRITE * endpoint.timeout_s + endpoint.settle_s + endpoint.restart_s
        for endpoint in settings.endpoints.values()
    ]
    hook_s = _HOOK_CALLS_PER_WRITE * settings.hook.time_limit_s if settings.hook else 0
    return max([hook_s, *limits_s])


def _why_uncertain(settings: Settings, chosen: dict[str, str]) -> str | None:
    """Return why a write may still reach one of the held radios, or None if none can."""
    folder = Path(settings.folder)
    try:
        if holds.is_writing_to_radios(folder):
            return "the rApp, or a hook that it started, is still writing to a radio"
        stored = claims.read_claims(folder)
    except (OSError, InputError) as error:
        raise Fault(str(error)) from None
    # A node may still carry out, or roll back, the request of an rApp that was killed.
    endpoints = {
        str(claim.radio.endpoint)
        for address, claim in stored.items()
        if (address in chosen or claim.radio.id in chosen.values())
        and (claim.intended or claim.is_in_doubt)
        and settings.endpoint_of(claim.radio)
    }
    for name in sorted(endpoints):
        with needs_extra("rapp", "NETCONF"):
            from iabgym.rapp.nodes.netconf import NetconfNodes
        try:
            NetconfNodes(settings).check_no_write_is_open(name)
        except Fault as fault:
            time.sleep(_NODE_POLL_S)
            return f"a write that was never confirmed may still take effect: {fault}"
    return None
