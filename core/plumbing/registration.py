"""The environment ids. Entry points are strings, so that core imports no environment."""

import gymnasium


def register_envs() -> None:
    for objective in ("energy", "throughput"):
        for suffix, kwargs in (("", {}), ("Edit", {"actions": "edit"})):
            gymnasium.register(
                f"iabgym/{objective.title()}{suffix}-v0",
                entry_point="iabgym.envs:NetworkEnv",
                vector_entry_point="iabgym.envs:NetworkVectorEnv",
                kwargs={"objective": objective, **kwargs},
                # The environments check their own input; the wrappers would only slow each step.
                order_enforce=False,
                disable_env_checker=True,
            )
