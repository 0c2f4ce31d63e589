"""The environment ids. Entry points are strings, so that core imports no environment."""

import gymnasium


def register_envs() -> None:
    for objective in ("energy", "throughput"):
        gymnasium.register(
            f"iabgym/{objective.title()}-v0",
            entry_point="iabgym.envs:NetworkEnv",
            kwargs={"objective": objective},
            # The environments check their own input; the wrappers would only slow each step.
            order_enforce=False,
            disable_env_checker=True,
        )
