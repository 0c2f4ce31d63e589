# The policy for Sleep-v0, at any delay budget from 50 to 300 ms. This rebuilds the shipped weights.
format: iabgym-training
version: 1
scenarios: [centre-fr1-nr-cat1]
policy: {kind: sleep, actions: discrete}
rl:
  steps: 32000000
  # A late file is charged some steps after its cause, so its price makes up for the discount.
  environment: {budget_ms: [50, 300], seconds: 3, late_j: 24}
  arguments: {n_steps: 64, batch_size: 4096, n_epochs: 2, gamma: 0.98, gae_lambda: 0.93, ent_coef: 0.003}
validation: {hours: 192, checks: 3}
