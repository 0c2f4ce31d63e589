"""What a feature's properties say: whether it is a building, and how high."""

import re
from collections import Counter
from typing import Any

import numpy as np

from iabgym.errors import InputError, quoted
from iabgym.geography import FOOT_M
from iabgym.io.reading_tables import MISSING, plain
from iabgym.scenarios.settings import Buildings

Tags = dict[str, Any]

# In order of preference. A shapefile cuts names to ten letters, so those are listed too.
_HEIGHTS = """height height_m height_med building:height measuredheight h_mean height_median
    height_mean height_average height_avg height_mea height_ave building_height building_h
    bldg_height render_height height_ft height_feet"""
_STOREYS = """building:levels building_levels building_l building:l levels storeys stories floors
    num_floors numfloors"""
_LIKE_A_HEIGHT = re.compile(
    r"heig|hgt|h[oö]e?he|hauteur|altura|altezza|hoogte|floor|level|stor(e?y|ies)|[eé]tage|piani"
    r"|(^|_)(h|ht)(_|$)"
)
_IN_FEET = re.compile(r"(^|[\W_]|height)(ft|feet|foot)($|[\W_])")
_LENGTH = re.compile(
    r"(\d+(?:[.,]\d+)?(?:e\+?\d\d?)?)\s*(m|met(?:er|re)s?|ft|feet|'|)\s*(?:(\d+)\s*(?:\"|in))?",
    re.I,
)
_MOST_M = 1000
_TALL_M = 60  # a greater median height suggests feet
_FEET_PER_STOREY = 7  # more than this for each storey suggests feet

_BUILDING_KEYS = ("building", "building:part")
_OTHER_KEYS = """landuse landcover leisure natural highway waterway water wetland boundary place
    amenity railway aeroway admin_level area:highway barrier power military tourism"""
_CLASS_KEYS = ("type", "class", "fclass", "subtype", "kind", "category", "featureclass")
_OTHER_CLASSES = """park water river lake forest wood grass meadow farmland scrub garden pitch
    playground cemetery landuse road street highway square parcel boundary district"""


def tags_of(feature: dict[str, Any]) -> Tags:
    """Return a feature's properties that have a value, under lower-case names."""
    found = feature["properties"] if isinstance(feature.get("properties"), dict) else {}
    inner = (found[key] for key in ("tags", "properties") if isinstance(found.get(key), dict))
    nested: Tags = next(inner, {})
    if isinstance(found.get("other_tags"), str):  # as GDAL writes OSM's
        nested = dict(re.findall(r'"([^"]*)"=>"([^"]*)"', found["other_tags"]))
    return {
        key.strip().casefold(): value
        for key, value in (nested | {k: v for k, v in found.items() if v is not None}).items()
        if not isinstance(value, dict | list) and str(value).strip().casefold() not in MISSING
    }


class Heights:
    """A reader of heights from a file's properties, which counts in `notes` what it cannot read."""

    def __init__(self, all_tags: list[Tags], settings: Buildings, notes: Counter[str]) -> None:
        self._settings, self._notes = settings, notes
        self._keys = keys = {key: None for tags in all_tags for key in tags}
        for named in (settings.height_property, settings.storeys_property):
            if named and named.casefold() not in keys:
                found = ", ".join(sorted(keys))[:300] or "none"
                raise InputError(f"no building has the property {named!r}; there are {found}")

        def present(named: str | None, usual: str) -> list[str]:
            return [key for key in ([named.casefold()] if named else usual.split()) if key in keys]

        self._heights = present(settings.height_property, _HEIGHTS)
        self._storeys = present(settings.storeys_property, _STOREYS)
        self._per_storey: list[float] = []
        self._stated: list[float] = []

    def _unit(self, key: str) -> str:
        return self._settings.height_unit or ("ft" if _IN_FEET.search(key) else "m")

    def metres(self, tags: Tags) -> float:
        """Return a building's stated height, else that of its storeys, else NaN."""
        stated = self._first(tags, self._heights)
        storeys = self._first(tags, self._storeys)
        self._stated += [stated] if stated else []
        if stated and storeys:
            self._per_storey.append(stated / storeys * self._settings.storey_m)
        return stated or storeys or np.nan

    def base_metres(self, tags: Tags) -> float:
        """Return the height at which a bridge, a roof or an upper part begins, or 0."""
        return self._first(tags, ["min_height", "building:min_height"]) or 0.0

    def _first(self, tags: Tags, keys: list[str]) -> float | None:
        """Return the first usable height under one of `keys`, in metres, or None."""
        for key in filter(tags.__contains__, keys):
            if not (match := _LENGTH.fullmatch(str(tags[key]).strip())):
                self._notes["unreadable heights ignored"] += 1
                continue
            number = float(match[1].replace(",", "."))
            if keys is self._storeys:
                number *= self._settings.storey_m
            elif (match[2].lower() or self._unit(key)) in ("ft", "feet", "'"):
                number = FOOT_M * (number + int(match[3] or 0) / 12)
            if 0 < number <= _MOST_M:
                return number
            self._notes[f"heights above {_MOST_M} m ignored"] += number > 0
        return None

    @property
    def taken(self) -> str:
        """A message that says which properties are read, and in which unit."""
        parts = [f"{key!r} as height in {self._unit(key)}" for key in self._heights]
        parts += [f"{key!r} as storeys" for key in self._storeys]
        return f"read {', '.join(parts) or 'no property as a height'}"

    def doubts(self, some_lack: bool, crs_in_feet: bool) -> list[str]:
        """Return warnings about unused properties that look like heights, and about the unit.

        Raises:
            InputError: The heights have no unit, and would be implausible in metres.
        """
        remarks, settings = [], self._settings
        unused = [
            k
            for k in self._keys
            if _LIKE_A_HEIGHT.search(k) and k not in self._heights + self._storeys
        ]
        if some_lack and (unused or not self._heights + self._storeys):
            named = f"not used, though like a height: {', '.join(unused)[:300]}"
            listed = named if unused else f"the properties are {quoted(list(self._keys))}"
            remarks.append(f"{listed} (see --height-property, and buildings.storeys_property)")
        tall = bool(self._per_storey and np.median(self._per_storey) > _FEET_PER_STOREY)
        tall |= len(self._stated) > 2 and bool(np.median(self._stated) > _TALL_M)
        unsaid = [
            key for key in self._heights if key == (settings.height_property or "").casefold()
        ]
        unsaid = [key for key in unsaid if not re.search(r"(_|\b)(m|met(er|re)s)\b", key)]
        if settings.height_unit is None and all(self._unit(key) == "m" for key in self._heights):
            if self._heights and (tall or crs_in_feet):
                raise InputError(
                    "the heights look like feet; say which they are with --height-unit"
                )
            if unsaid:
                remarks.append(f"{unsaid[0]} is read as metres (see --height-unit)")
        return remarks


def are_buildings(all_tags: list[Tags], has_height: np.ndarray) -> np.ndarray:
    """Return which features are buildings, judging by their tags.

    An underground or `building` tag decides. Otherwise a feature is one if it has a height, or if
    it is not tagged as something else and fewer than half of all are tagged as buildings.
    """

    def says(tags: Tags) -> bool | None:
        if tags.get("location") == "underground" or str(tags.get("is_underground")).casefold() in (
            "true",
            "1",
        ):
            return False
        if values := [str(tags[key]).casefold() for key in _BUILDING_KEYS if key in tags]:
            return any(value not in ("no", "false", "0") for value in values)
        return None

    def is_other(tags: Tags) -> bool:
        classes = (plain(str(tags.get(key))) for key in _CLASS_KEYS)
        return not other_keys.isdisjoint(tags) or not other_classes.isdisjoint(classes)

    other_keys, other_classes = set(_OTHER_KEYS.split()), set(_OTHER_CLASSES.split())
    verdicts = [says(tags) for tags in all_tags]
    is_tagged = sum(map(bool, verdicts)) >= len(verdicts) / 2
    return np.array(
        [
            (bool(high) or not (is_other(tags) or is_tagged)) if verdict is None else verdict
            for verdict, high, tags in zip(verdicts, has_height, all_tags, strict=True)
        ],
        bool,
    )
