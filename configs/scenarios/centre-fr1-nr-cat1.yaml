# centre-fr1-nr with radios of 3GPP's category 1, which can sleep for milliseconds.
format: iabgym-scenario
version: 1
base: centre-fr1-nr
radios: {power_model: tr38864-1}
