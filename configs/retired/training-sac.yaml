policy: {kind: mlp, algorithm: sac, actions: continuous}
rl: {steps: 50000, envs: 8}
