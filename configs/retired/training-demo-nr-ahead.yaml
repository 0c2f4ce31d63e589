base: demo-ahead
scenarios: [centre-fr1-nr-crowds]
