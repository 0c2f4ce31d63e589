# The shipped generalist, fine-tuned on counterfactuals in a digital twin of one network. Give the
# briefing with --briefing FILE.
format: iabgym-training
version: 1
ahead: true
scenarios: []
policy: {kind: generalist}
start: shipped
rl:
  method: counterfactual
  steps: 50000
  worlds: 4
  learning_rate: 0.001
  temperature_wh: [2, 0.7]
validation: null
