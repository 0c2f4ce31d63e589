import json
import subprocess
import sys

import networkx as nx
import pytest
from support import TINY, line

import iabgym

TEXT = TINY[0].read_text()


def edited(change):
    data = json.loads(TEXT)
    change(data)
    return json.dumps(data)


def test_import_loads_no_heavy_library():
    code = (
        "import sys, iabgym.baselines; print({'torch', 'pyomo', 'matplotlib'} & set(sys.modules))"
    )
    assert subprocess.check_output([sys.executable, "-c", code], text=True).strip() == "set()"


def test_generate_solve_score_plot_export(cli, tmp_path):
    instance, plan = tmp_path / "i.json", tmp_path / "p.json"
    assert cli("generate", "--scenario", "centre-fr3", "--hour", 6, "--out", instance)[0] == 0
    assert cli("solve", instance, "--solver", "milp", "--out", plan)[0] == 0
    written, scored = (
        json.loads(plan.read_text()),
        json.loads(cli("score", instance, plan, "--json")[1]),
    )
    assert (written["status"], written["value"]) == ("optimal", scored["awake_power_w"])
    assert cli("plot", instance, plan)[0] == 0
    assert (tmp_path / "p.png").read_bytes().startswith(b"\x89PNG")
    assert cli("export", instance, plan, "--out", tmp_path / "p.graphml")[0] == 0
    assert nx.read_graphml(tmp_path / "p.graphml").graph["awake_power_w"] == written["value"]


def test_no_plan_exits_1_names_the_ue_and_still_writes(cli, tmp_path):
    iabgym.write_instance(line(gain_db=line().gain_db - [0, 0, 0, 50]), tmp_path / "i.json")
    code, out, _ = cli("solve", tmp_path / "i.json", "--out", tmp_path / "p.json")
    assert code == 1 and "no radio can reach: far" in out
    assert iabgym.read_plan(tmp_path / "p.json").parent == {"near": "d"}


BAD = {
    "cut off": TEXT[:900],
    "duplicate id 's0'": edited(lambda d: d["ues"][0].update(id="s0")),
    "unknown site 's9'": edited(lambda d: d["radios"][0].update(site="s9")),
    "gain_db: s0a: unknown receiver 'u9'": edited(lambda d: d["gain_db"]["s0a"].update(u9=-90)),
    "gain_db.s0a.u0: input should be a finite number, not NaN": edited(
        lambda d: d["gain_db"]["s0a"].update(u0=float("nan"))
    ),
    "ues[1] (id 'u1').demand_mbps: input should be greater": edited(
        lambda d: d["ues"][1].update(demand_mbps=-1)
    ),
    "no donor": edited(lambda d: d["sites"][0].update(donor=False)),
    "version 3 is newer": edited(lambda d: d.update(version=3)),
    "nested deeper": "[" * 200_000,
    "unknown key 'noise'": edited(lambda d: d.update(noise=1)),
    'duplicate key "name"': TEXT.replace('"name"', '"name": "a", "name"'),
    "expected 'iabgym-instance'": '{"format": "iabgym-plan"}',
    "is empty": "",
}


@pytest.mark.parametrize("message", BAD)
def test_a_bad_instance_exits_2_with_the_cause(cli, tmp_path, message):
    (tmp_path / "bad.json").write_text(BAD[message])
    (tmp_path / "p.json").write_text("kept")
    code, _, error = cli("solve", tmp_path / "bad.json", "--out", tmp_path / "p.json")
    assert code == 2 and "bad.json" in error and message in error
    assert (tmp_path / "p.json").read_text() == "kept"


BOMB = "a0: &a0 [x, x]\n" + "".join(f"a{n + 1}: &a{n + 1} [*a{n}, *a{n}]\n" for n in range(40))


@pytest.mark.parametrize(
    ("command", "text", "message"),
    [
        (
            "generate --scenario",
            "sites: {cuont: 3}",
            "sites: unknown key 'cuont' (did you mean 'count'?)",
        ),
        ("generate --scenario", "area_km2: .nan", "area_km2"),
        ("generate --scenario", "sites: [", "line 1"),
        ("generate --scenario", "x: " + "[" * 5000, "nested deeper"),
        ("generate --scenario", BOMB, "expands past"),
        ("generate --scenario", "x: !!python/object/apply:os.getcwd []", "not valid YAML"),
        ("train --config", "rl: {step: 3}", "rl: unknown key 'step'"),
        ("evaluate --config", "methods: [fats]\nscenarios: [centre-fr1]", "unknown solver 'fats'"),
    ],
    ids=range(8),
)
def test_a_bad_config_exits_2_with_the_cause(cli, tmp_path, command, text, message):
    (tmp_path / "bad.yaml").write_text(text)
    code, _, error = cli(*command.split(), tmp_path / "bad.yaml", "--out", tmp_path / "out")
    assert code == 2 and "bad.yaml" in error and message in error
    assert not (tmp_path / "out").exists()


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "utf-16-be", "cp1252"])
@pytest.mark.filterwarnings("ignore::iabgym.InputWarning")
def test_other_encodings_read_the_same(tmp_path, encoding):
    text = TEXT.replace("u0", "Zoë")
    (tmp_path / "clean.json").write_bytes(text.encode())
    (tmp_path / "other.json").write_bytes(text.replace("\n", "\r\n").encode(encoding))
    assert iabgym.read_instance(tmp_path / "other.json") == iabgym.read_instance(
        tmp_path / "clean.json"
    )


def test_an_input_is_never_written_over(cli, tmp_path):
    (tmp_path / "i.json").write_text(TEXT)
    assert cli("solve", tmp_path / "i.json", "--out", tmp_path / "i.json")[0] == 2
    assert (tmp_path / "i.json").read_text() == TEXT


@pytest.mark.parametrize(
    "command",
    ["generate", "convert", "solve", "score", "plot", "export", "label", "train", "evaluate"],
)
def test_help_has_an_example(cli, command):
    code, out, _ = cli(command, "--help")
    assert code == 0 and "Example" in out and f"  iabgym {command}" in out


def test_labels_for_planning_ahead_have_crowds_unless_a_scenario_is_named(cli, tmp_path):
    flags = ["--ahead", "--solver", "all-on", "--episodes", 1, "--hours", 1]
    for name, named in (("centre-fr1-nr-crowds", []), ("centre-fr1", ["--scenario", "centre-fr1"])):
        assert cli("label", *flags, *named, "--out", tmp_path / f"{name}-v0")[0] == 0
        config = json.loads((tmp_path / f"{name}-v0/config.json").read_text())
        assert config["scenario"]["name"] == name
