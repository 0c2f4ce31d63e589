labels: {solver: fast, options: {iterations: 3750}, episodes: 200, hours: 16}
cloning: {steps: 10000}
