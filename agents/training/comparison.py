"""The last step of training in a twin: comparing the policy with controllers that do not learn."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from iabgym.agents.episodes import play_episode, scored_hour
from iabgym.baselines import make_controller
from iabgym.baselines.ahead.controllers import MEASURED_SITES, Decide
from iabgym.envs import NetworkEnv
from iabgym.envs.settings import terms_of
from iabgym.envs.subenv import codec_of
from iabgym.intervals import paired_savings, t_half_width
from iabgym.reports import DAY, WEEK, Briefing, Reports, Situation
from iabgym.scenarios import SPLITS

NAME = "comparison.txt"
RIVALS = ("timetable", "shortlist")
_COST_WH = 0  # the first column of what `_play` returns


def comparison(
    checkpoint: Path, twin: Mapping[str, Any], weeks: int, held_back: Sequence[Reports]
) -> str:
    """Play the policy and its rivals on the same hours, and return the outcome in words.

    Args:
        checkpoint: The trained policy.
        twin: The arguments of the environment that it was trained in.
        weeks: How many fresh weeks of that twin to play.
        held_back: Hours of the true network that neither it nor its rivals have seen, if any.
    """
    env = NetworkEnv(**twin, ahead=True)
    briefing = env.briefing
    rivals = RIVALS if len(briefing.network.sites) <= MEASURED_SITES else RIVALS[:1]
    controllers = {name: make_controller(name, briefing) for name in rivals}
    controllers["policy"] = make_controller("policy", briefing, checkpoint=checkpoint)
    fresh = {
        name: np.array([_play(env, decide, seed).sum(0) for seed in SPLITS["validation"][:weeks]])
        for name, decide in controllers.items()
    }
    title = f"On {weeks} fresh weeks of the twin, which flatters a policy that was trained in it:"
    lines = _outcome_lines(title, fresh, weeks)
    if held_back:
        # The reports hold their errors already, so none are added.
        instances = [briefing.instance(reports) for reports in held_back]
        replay = NetworkEnv(
            ahead=True, instances=instances, report_error_db=0, **terms_of(briefing)
        )
        by_day = {
            name: np.add.reduceat(
                _play(replay, _on_the_clock(decide, briefing, held_back), SPLITS["validation"][0]),
                range(0, len(held_back), DAY),
            )
            for name, decide in controllers.items()
        }
        title = "On the history's last week, which was held back (the interval is over its days):"
        lines += _outcome_lines(title, by_day, 1)
    return "\n".join(lines) + "\n"


def _play(env: NetworkEnv, decide: Decide, week: int) -> np.ndarray:
    """Play one episode; return each hour's cost in Wh, unserved UEs and UEs, from `score`."""
    observation, _ = env.reset(options={"ue_seed": week, "hour": 0})
    hours = []
    for step in play_episode(env, codec_of(env).wrap(decide), observation):
        hour = scored_hour(env, step)
        hours.append((hour.cost_wh, hour.score.unserved_ues, step.info["ues"]))
    return np.array(hours)


def _on_the_clock(decide: Decide, briefing: Briefing, week: Sequence[Reports]) -> Decide:
    """Return a controller that tells `decide` each held-back hour's true time and expected load.

    An environment that replays a list of instances counts its hours from 0, and has no forecast.
    """

    def timed(situation: Situation) -> np.ndarray:
        played = situation.hour  # of the list, so far
        reports = tuple(
            replace(hour, hour=earlier.hour)
            for hour, earlier in zip(situation.reports, reversed(week[:played]), strict=False)
        )
        hour = week[played].hour
        expected_ues = round(briefing.weekly_ues[hour % WEEK])
        return decide(replace(situation, hour=hour, expected_ues=expected_ues, reports=reports))

    return timed


def _outcome_lines(title: str, totals: dict[str, np.ndarray], weeks: int) -> list[str]:
    """Return lines that compare the policy with each rival, from `totals[method][period, :]`.

    The columns are those of `_play`, and the periods add up to `weeks` weeks.
    """
    lines = [title]
    for name, by_period in totals.items():
        cost_wh, unserved, ues = by_period.sum(axis=0)
        share = unserved / max(ues, 1)
        lines.append(f"  {name}: {cost_wh / weeks:,.0f} Wh a week, {share:.2%} of UEs unserved")
    for name in filter(totals.__contains__, RIVALS):
        saved = paired_savings(totals["policy"][:, _COST_WH], totals[name][:, _COST_WH])
        lines.append(f"  {verdict(name, saved)}")
    return lines


def verdict(rival: str, saved_percent: np.ndarray) -> str:
    """Say whether the policy beat a rival, by a paired t interval on each period's saving.

    The periods may be as few as two, which a bootstrap interval would take for certainty.
    """
    mean, half_width = saved_percent.mean(), t_half_width(saved_percent)
    figure = f"{abs(mean):.1f}% {'less' if mean > 0 else 'more'} (± {half_width:.1f})"
    if mean > half_width:
        return f"The policy beat {rival}: it cost {figure}."
    outcome = "it lost" if mean < -half_width else "they tie"
    return f"The policy did NOT beat {rival}: it cost {figure}, so {outcome}."
