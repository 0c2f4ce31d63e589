ahead: true
briefing: briefing.npz
cloning: {batch: 32, learning_rate: 0.01, steps: 150}
comparison: {weeks: 2}
dynamics: {report_hours: 2}
format: iabgym-training
labels: {episodes: 2, hours: 24, solver: last-hour}
policy:
  arguments: {width: 16}
  kind: pooled
rl: {envs: 16, method: group, steps: 2000}
scenarios: []
validation: null
version: 1
