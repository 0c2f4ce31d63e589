base: demo
scenarios: [centre-fr1-nr]
