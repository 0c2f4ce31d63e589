"""The annealer's moves. Radios wake where they are needed: for a UE that has lost its parent."""

from iabgym.baselines import metropolis as m
from iabgym.baselines.search.subproblem import Solution, Subproblem
from iabgym.kernels.jit import inline, kernel
from iabgym.kernels.rng import mix, randint, uniform

_RESCUE = 0.3  # the probability that a move begins with a UE that is left out, if there is one
_LONGEST_CHAIN = 4  # of radios that wake to reach a site


@inline
def _child_of(problem: Subproblem, solution: Solution, r: int, key: int) -> int:
    """Return a random receiver whose parent is `r`, or for -1 a UE that has none.

    If there is no such receiver, return any UE.
    """
    first, receivers = len(problem.donor) if r < 0 else 0, len(solution.parent)
    count = 0
    for v in range(first, receivers):
        count += solution.parent[v] == r
    left = randint(key, 0, count)
    for v in range(first, receivers if count else 0):
        left -= solution.parent[v] == r
        if left < 0:
            return v
    return len(problem.donor) + randint(key, 0, receivers - len(problem.donor))


@inline
def _reaching(problem: Subproblem, solution: Solution, v: int, awake: bool, key: int) -> int:
    """Return a random free radio that reaches `v`, and is awake or asleep as `awake` asks.

    Stronger radios are likelier. If none reaches `v`, it is drawn from all free radios.
    """
    count = 0
    for link in range(problem.links[v]):
        r = problem.link_radio[v, link]
        count += (r < problem.free) & ((solution.level[r] > 0) == awake)
    left = int(count * uniform(key, 0) * uniform(key, 1) ** 0.5)
    for link in range(problem.links[v] if count else 0):
        r = problem.link_radio[v, link]
        left -= (r < problem.free) & ((solution.level[r] > 0) == awake)
        if left < 0:
            return r
    return m.random_radio(solution.level, problem.free, awake, key)


@inline
def _is_in_reach(problem: Subproblem, solution: Solution, s: int) -> bool:
    """Return whether site `s` is a donor, or has a link from an online site's awake radio."""
    for link in range(problem.links[s]):
        r = problem.link_radio[s, link]
        if solution.level[r] and (
            problem.donor[problem.site[r]] or solution.parent[problem.site[r]] >= 0
        ):
            return True
    return problem.donor[s]


@kernel
def _wake_for(problem: Subproblem, solution: Solution, v: int, level: int, key: int) -> None:
    """Wake a radio that reaches `v`, and as many more as it takes to reach that one's site."""
    for hop in range(_LONGEST_CHAIN):
        r = _reaching(problem, solution, v, False, mix(key, hop))
        solution.level[r], v = level, problem.site[r]
        if _is_in_reach(problem, solution, v):
            break


@kernel
def propose(problem: Subproblem, solution: Solution, key: int, some_missed: bool) -> bool:
    """Make a random move in `solution.level` alone, and return whether any power would change.

    With `some_missed`, the move may begin by waking radios for a UE that has no parent.
    """
    level, top = solution.level, problem.levels_w.shape[1] - 1
    v = -1
    for _ in range(m.MOST_CHANGES):  # each further change lies near the last
        key = mix(key, 1)
        if v < 0 and some_missed and uniform(key, 4) < _RESCUE:
            v = _child_of(problem, solution, -1, mix(key, 5))
            _wake_for(problem, solution, v, top, mix(key, 6))
        else:
            kind = uniform(key, 7)
            if v < 0:
                r = m.random_radio(level, problem.free, True, mix(key, 8))
            else:
                r = _reaching(problem, solution, v, True, mix(key, 8))
            v = _child_of(problem, solution, r if kind < m.SWAP else -2, mix(key, 5))
            if kind >= m.SLEEP:
                _wake_for(problem, solution, v, m.random_level(top, key), mix(key, 6))
            level[r] = m.changed_level(level[r], top, kind, key)
        if uniform(key, 10) >= m.ONE_MORE:
            break
    changed = False
    for r in range(problem.free):
        changed |= problem.levels_w[r, level[r]] != solution.power_w[r]
    return changed
