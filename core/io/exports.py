"""Plans for other tools, as GraphML, GeoJSON and CSV, and their schedules as CSV."""

import io
from pathlib import Path
from typing import Any

from iabgym.errors import InputError
from iabgym.geography import WGS84, ground_crs, transformer
from iabgym.instance import Instance
from iabgym.io.documents import dump_json, stamp
from iabgym.io.graph import to_networkx
from iabgym.io.tables import write_csv
from iabgym.io.text import PathLike, write_atomic
from iabgym.plan import Plan
from iabgym.scheduling import schedule
from iabgym.scoring import Objective

_COLUMNS = "kind radio site receiver power_w airtime gain_db sinr_db rate_mbps load_mbps occupancy"


def export_plan(instance: Instance, plan: Plan, path: PathLike) -> None:
    """Write a plan and its score's figures atomically, as GraphML, GeoJSON or CSV.

    Args:
        instance: The network. For GeoJSON it needs an origin, and coordinates for all receivers.
        plan: The powers and the routing tree.
        path: The file, whose ending picks the format: `.graphml`, `.geojson` or `.csv`.

    Raises:
        InputError: The plan does not fit, the ending is another, GeoJSON lacks an origin or
            coordinates, or the file cannot be written.
    """
    graph, suffix = to_networkx(instance, plan), Path(path).suffix.lower()
    if suffix == ".graphml":
        import networkx as nx

        graph.graph.update(stamp("plan-graph"))
        content = io.BytesIO()
        nx.write_graphml_xml(graph, content)
        write_atomic(path, content.getvalue())
    elif suffix == ".geojson":
        if instance.origin is None or any(v.x is None or v.y is None for v in instance.receivers):
            raise InputError(f"{path}: GeoJSON needs an instance with an origin and coordinates")
        collection = {"type": "FeatureCollection", "features": _features(instance, graph)}
        write_atomic(path, dump_json(collection | stamp("plan-map")))
    elif suffix == ".csv":
        write_csv(path, _rows(graph))
    else:
        raise InputError(f"{path}: a plan is exported as .graphml, .geojson or .csv")


def export_schedule(
    instance: Instance, plan: Plan, path: PathLike, objective: Objective = "energy"
) -> None:
    """Write the plan's `schedule` atomically as CSV, with a row for each interval of each link.

    Args:
        instance: The network.
        plan: The powers and the routing tree.
        path: The file, whose name must end in `.csv`.
        objective: "energy" or "throughput", which sets each link's time as in `schedule`.

    Raises:
        InputError: There is no schedule, the ending is another, or the file cannot be written.
    """
    if Path(path).suffix.lower() != ".csv":
        raise InputError(f"{path}: a schedule is exported as .csv")
    columns = ("radio", "receiver", "start", "end", "format_version")
    rows = [
        dict(zip(columns, (plan.parent[receiver], receiver, *interval, 1), strict=True))
        for receiver, intervals in schedule(instance, plan, objective).items()
        for interval in intervals
    ]
    write_csv(path, rows, columns)


def _rows(graph: Any) -> list[dict[str, Any]]:
    """Return the CSV rows of a plan's graph: one for each radio, and then one for each link."""
    rows = [data | {"radio": name} for name, data in graph.nodes.items() if data["kind"] == "radio"]
    rows += [
        data | {"radio": radio, "receiver": receiver, "site": graph.nodes[radio]["site"]}
        for radio, receiver, data in graph.edges(data=True)
        if data["kind"] != "wire"
    ]
    return [{key: row.get(key) for key in _COLUMNS.split()} | {"format_version": 1} for row in rows]


def _features(instance: Instance, graph: Any) -> list[dict[str, Any]]:
    """Return the GeoJSON features of a plan's graph: nodes as points, and links as lines."""
    assert instance.origin
    project = transformer(ground_crs(instance.origin), WGS84)
    place = {v.id: [round(degrees, 8) for degrees in project(v.x, v.y)] for v in instance.receivers}
    place |= {name: place[data["site"]] for name, data in graph.nodes.items() if "site" in data}
    shapes = [("Point", place[name], {"id": name} | data) for name, data in graph.nodes.items()]
    shapes += [
        ("LineString", [place[radio], place[to]], {"radio": radio, "receiver": to} | data)
        for radio, to, data in graph.edges(data=True)
        if data["kind"] != "wire"
    ]
    return [
        {"type": "Feature", "geometry": {"type": kind, "coordinates": where}, "properties": data}
        for kind, where, data in shapes
    ]
