"""The control loop and its safeguards.

`service.run` calls `loop.Loop` once a period. The loop gets a goal from `planner`, orders the steps
with `sequencing`, and has `actuator` apply them. Operators step in through `hold_commands`.
"""
