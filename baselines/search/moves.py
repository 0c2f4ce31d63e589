"""What a move changes. Radios wake where they are needed: for a UE that has lost its parent."""

from iabgym.baselines.search.field import Field, Stand
from iabgym.kernels.chance import below, mix, uniform
from iabgym.kernels.jit import inline, kernel

# The kinds of change, by their cumulative chances. The rest wake a radio.
_STEP, _JUMP, _SLEEP, _SWAP = 0.30, 0.42, 0.55, 0.88
_FULL_POWER = 0.5  # the chance that a new level is the top one
_RESCUE = 0.3  # the chance that a move begins with a UE that is left out, if there is one
_ONE_MORE = 0.4  # the chance of a further change, near the last
_MOST_CHANGES = 3
_LONGEST_CHAIN = 4  # of radios that wake to reach a site


@inline
def _child_of(field: Field, stand: Stand, r: int, key: int) -> int:
    """A random receiver with this parent, or for -1 a UE without one. Failing that, any UE."""
    first, receivers = len(field.donor) if r < 0 else 0, len(stand.parent)
    count = 0
    for v in range(first, receivers):
        count += stand.parent[v] == r
    left = below(key, 0, count)
    for v in range(first, receivers if count else 0):
        left -= stand.parent[v] == r
        if left < 0:
            return v
    return len(field.donor) + below(key, 0, receivers - len(field.donor))


@inline
def _heard_by(field: Field, stand: Stand, v: int, awake: bool, key: int) -> int:
    """A free radio, awake or asleep, that reaches `v`, the louder the likelier; else any such."""
    count = 0
    for link in range(field.links[v]):
        r = field.link_radio[v, link]
        count += (r < field.free) & ((stand.level[r] > 0) == awake)
    left = int(count * uniform(key, 0) * uniform(key, 1) ** 0.5)
    for link in range(field.links[v] if count else 0):
        r = field.link_radio[v, link]
        left -= (r < field.free) & ((stand.level[r] > 0) == awake)
        if left < 0:
            return r
    return _any(field, stand, awake, key)


@inline
def _any(field: Field, stand: Stand, awake: bool, key: int) -> int:
    """A random free radio that is awake, or asleep; any if there is none such."""
    count = 0
    for r in range(field.free):
        count += (stand.level[r] > 0) == awake
    left = below(key, 0, count)
    for r in range(field.free if count else 0):
        left -= (stand.level[r] > 0) == awake
        if left < 0:
            return r
    return below(key, 0, field.free)


@inline
def _is_in_reach(field: Field, stand: Stand, s: int) -> bool:
    """Whether an awake radio of an online site may reach site `s`."""
    for link in range(field.links[s]):
        r = field.link_radio[s, link]
        if stand.level[r] and (field.donor[field.site[r]] or stand.parent[field.site[r]] >= 0):
            return True
    return field.donor[s]


@kernel
def _wake_for(field: Field, stand: Stand, v: int, level: int, key: int) -> None:
    """Wake a radio that reaches `v`, and as many more as it takes to reach that one's site."""
    for hop in range(_LONGEST_CHAIN):
        r = _heard_by(field, stand, v, False, mix(key, hop))
        stand.level[r], v = level, field.site[r]
        if _is_in_reach(field, stand, v):
            break


@kernel
def propose(field: Field, stand: Stand, key: int, some_missed: bool) -> bool:
    """Change some of `stand.level`, and nothing else; say whether any differs."""
    level, top = stand.level, field.levels_w.shape[1] - 1
    v = -1
    for _ in range(_MOST_CHANGES):
        key = mix(key, 1)
        loud = top if uniform(key, 2) < _FULL_POWER else 1 + below(key, 3, top)
        if v < 0 and some_missed and uniform(key, 4) < _RESCUE:
            v = _child_of(field, stand, -1, mix(key, 5))
            _wake_for(field, stand, v, top, mix(key, 6))
        else:
            kind = uniform(key, 7)
            if v < 0:
                r = _any(field, stand, True, mix(key, 8))
            else:
                r = _heard_by(field, stand, v, True, mix(key, 8))
            v = _child_of(field, stand, r if kind < _SWAP else -2, mix(key, 5))
            if kind < _STEP:
                up = level[r] <= 1 or (level[r] < top and uniform(key, 9) < 0.5)
                level[r] = min(level[r] + 1, top) if up else level[r] - 1
            elif kind < _JUMP:
                level[r] = loud if loud != level[r] else 1 + below(key, 9, top)
            else:
                if kind >= _SLEEP:
                    _wake_for(field, stand, v, loud, mix(key, 6))
                if kind < _SWAP:
                    level[r] = 0
        if uniform(key, 10) >= _ONE_MORE:
            break
    changed = False
    for r in range(field.free):
        changed |= field.levels_w[r, level[r]] != stand.power_w[r]
    return changed
