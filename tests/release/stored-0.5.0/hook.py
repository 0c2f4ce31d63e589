import json
import sys
from pathlib import Path

path, message = Path(__file__).with_name("radios.json"), json.load(sys.stdin)
radios = json.loads(path.read_text())
if message["action"] == "set":
    path.write_text(json.dumps(radios | {message["radio"]: message["power_w"]}))
print(json.dumps({"power_w": radios}))
