"""A measured network from GraphML or a networkx graph."""

import io
import math
import re
from collections import defaultdict
from typing import Any
from xml.etree.ElementTree import ParseError

import networkx as nx
from defusedxml import DefusedXmlException, ElementTree

from iabgym.errors import InputError, located, quoted
from iabgym.instance import UE, Radio, Site
from iabgym.io.documents import MAX_DEPTH
from iabgym.io.reading_tables import MISSING, plain, truth
from iabgym.io.text import PathLike, decode
from iabgym.scenarios.importing.report_tables import QUANTITIES, choose_quantity
from iabgym.scenarios.importing.survey import Survey

MAX_ELEMENTS = 10_000_000

_KINDS = {
    "ue": "ue user",
    "site": "site mt",
    "radio": "radio gnb du sector",
    "both": "donor relay iab iabnode",
}


def xml_text(data: bytes, path: PathLike, encoding: str | None) -> str:
    """Decode XML in the given encoding or else the declared one, and drop its declaration."""
    declared = re.match(rb"\s*<\?xml[^>]*encoding=[\"']((?!utf)[\w-]+)", data, re.I)
    text = decode(data, path, encoding or (declared[1].decode() if declared else None))
    return re.sub(r"^\s*<\?xml[^>]*\?>", "", text)


def parse_graphml(text: str) -> nx.Graph:
    """Parse GraphML, and raise InputError for entities or for excessive size or nesting."""
    if text.count("<") > 2 * MAX_ELEMENTS:
        raise InputError(f"past the limit of {MAX_ELEMENTS:,} elements")
    try:
        depth, defaults = 0, {}
        for event, element in ElementTree.iterparse(io.StringIO(text), ("start", "end")):
            depth += 1 if event == "start" else -1
            tag = element.tag.rpartition("}")[2]
            if depth > MAX_DEPTH:
                raise InputError(f"nested deeper than the limit of {MAX_DEPTH} levels")
            if (event, depth) == ("start", 1) and tag != "graphml":
                raise InputError(f"XML that starts with <{tag[:50]}>, not GraphML")
            if (event, tag) == ("end", "key") and element.get("for", "all") == "all":
                # networkx knows only the defaults of keys for nodes and for edges.
                for default in element.iterfind("{*}default"):
                    defaults[element.get("attr.name")] = (default.text or "").strip()
            if event == "end" and tag != "default":
                element.clear()
        # networkx wants true and false without padding.
        graph = nx.parse_graphml(re.sub(r">\s+(true|false)\s+<", r">\1<", text, flags=re.I))
    except DefusedXmlException:
        raise InputError("declares XML entities, which are never expanded") from None
    except ParseError as error:
        raise InputError(f"not valid XML, or cut off ({error})") from None
    except InputError:
        raise
    except (nx.NetworkXError, ValueError, KeyError, TypeError) as error:
        raise InputError(f"not valid GraphML ({error})") from None
    for owner in ("node_default", "edge_default"):
        graph.graph[owner] = defaults | graph.graph.get(owner, {})
    return graph


def _kind(data: dict[str, Any]) -> str | None:
    """Return the key of `_KINDS` that a node's attributes name, or None."""
    for key in ("kind", "iab_type", "type", "role"):
        for kind, names in _KINDS.items():
            if plain(str(data.get(key, ""))) in names.split():
                return kind
    return None


def _known(model: Any, data: dict[str, Any]) -> dict[str, Any]:
    """Return the attributes that are fields of the record `model`, except for the id."""
    return {key: value for key, value in data.items() if key in model.model_fields and key != "id"}


def survey_of_graph(graph: nx.Graph, quantity: str | None) -> Survey:
    """Read a graph whose nodes state a `kind`, `iab_type`, `type` or `role` (docs/formats.md)."""
    default = graph.graph.get("node_default", {})
    nodes = {
        str(name): {str(key).strip().casefold(): value for key, value in (default | data).items()}
        for name, data in graph.nodes(data=True)
    }
    kinds = {name: _kind(data) for name, data in nodes.items()}
    edges, keys = [], dict[str, None]()
    for a, b, data in graph.edges(data=True):
        if data.get("kind") != "wire":
            data = graph.graph.get("edge_default", {}) | data
        keys |= dict.fromkeys(map(str, data))
        edges.append((str(a), str(b), _measures(data, f"edge {a} - {b}")))
    if not (present := {key for *_, data in edges for key in data}):
        raise InputError(
            f"no edge has a loss, as {' or '.join(QUANTITIES)}; "
            f"edges have: {', '.join(keys)[:300] or 'nothing'}"
        )
    survey = Survey(choose_quantity(present, quantity))
    taken = [key for key in keys if plain(key) in QUANTITIES[survey.quantity].split()]
    survey.notes.append(f"read the edges' {' and '.join(map(repr, taken))} as {survey.quantity}")
    if unsaid := sum(kind is None for kind in kinds.values()):
        survey.notes.append(f"{unsaid} nodes of no stated kind are sites with one radio each")
    if "noise_dbm" in graph.graph:
        survey.overall = {
            key: graph.graph[key] for key in ("noise_dbm", "name") if graph.graph.get(key)
        }

    wired = defaultdict(list)  # an edge without a loss joins the two halves of one site
    for a, b, data in edges:
        if {kinds[a], kinds[b]} == {"site", "radio"} and not data.get(survey.quantity):
            wired[a if kinds[a] == "radio" else b].append(b if kinds[a] == "radio" else a)
    for name, data in nodes.items():
        site = name
        if kinds[name] == "ue":
            survey.ues[name] = _known(UE, data)
            continue
        if kinds[name] != "site":
            site = str(data.get("site") or (wired[name] or [name])[0])
            survey.radios[name] = _known(Radio, data) | {"site": site}
        with located(f"node {name!r}"):
            donor = truth(str(data.get("donor", ""))) or "donor" in (
                plain(str(data.get(key))) for key in ("kind", "type", "role")
            )
        known = survey.sites.setdefault(site, {})
        known |= _known(Site, data) | {"donor": donor or known.get("donor", False)}

    for a, b, data in edges:
        for sender, to in [(a, b)] if graph.is_directed() else [(a, b), (b, a)]:
            own_site = sender in survey.radios and survey.radios[sender]["site"] == to
            is_link = sender in survey.radios and (to in survey.sites or to in survey.ues)
            if is_link and survey.quantity in data and (data[survey.quantity] or not own_site):
                survey.reports[sender, to, ""].append(data[survey.quantity])
    return survey


def _measures(data: dict[str, Any], place: str) -> dict[str, float]:
    """Return an edge's measured values by quantity. `place` names the edge in errors."""
    found = {}
    for key, value in data.items():
        for quantity, names in QUANTITIES.items():
            if plain(str(key)) in names.split():
                try:
                    found[quantity] = float(value)
                except (TypeError, ValueError):
                    found[quantity] = math.nan
                if str(value).strip().casefold() in MISSING:
                    del found[quantity]
                elif not math.isfinite(found[quantity]):
                    raise InputError(f"{place}: {key}: expected a number, not {quoted(value)}")
    return found
