"""The environment ids. Entry points are strings, so that core imports no environment."""

import gymnasium


def register_envs() -> None:
    kinds: dict[str, dict[str, object]] = {
        "Energy": {"objective": "energy"},
        "Throughput": {"objective": "throughput"},
        "EnergyEdit": {"objective": "energy", "actions": "edit"},
        "ThroughputEdit": {"objective": "throughput", "actions": "edit"},
        "EnergyAhead": {"objective": "energy", "ahead": True},
        "Sleep": {},
    }
    for name, kwargs in kinds.items():
        family = "Sleep" if name == "Sleep" else "Network"
        gymnasium.register(
            f"iabgym/{name}-v0",
            entry_point=f"iabgym.envs:{family}Env",
            vector_entry_point=f"iabgym.envs:{family}VectorEnv",
            kwargs=kwargs,
            # The environments check their own input; the wrappers would only slow each step.
            order_enforce=False,
            disable_env_checker=True,
        )
