base: cloning
cloning: {steps: 3000}
dagger: {steps: 7000, rounds: 5, cities: 16, hours: 24, learning_rate: 0.0015}
