# The paper's second area, around a railway station, at 3.6 GHz.
format: iabgym-scenario
version: 1
base: centre-fr1
area_km2: 0.132
sites: {count: 12}
load: {profile: station}
