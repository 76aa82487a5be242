"""What known layouts leave unsaid about their arrays: FieldTrip, SONATA, wave_clus and others."""

import re
from typing import Any

import numpy as np

from mesolib.io import names
from mesolib.io.spikes.found import Roles
from mesolib.io.table import categories
from mesolib.io.variables import Variables, cells
from mesolib.support.notes import some, warn


def by_convention(
    data: Variables, chosen: list[str], said: Roles, variable: str | None
) -> tuple[Variables, list[str], Roles, dict[str, Any]]:
    """The variables to read, the roles that their layout gives, and facts for `Found`."""
    facts: dict[str, Any] = {}
    known = Roles()
    if said.time is not None:
        return data, chosen, said, facts
    outermost = sorted(chosen, key=lambda name: -name.count("/"))
    path = {names.leaf(name): name for name in outermost}
    if {"label", "time", "trial", "trialtime"} <= path.keys() and data.is_cells(
        path["time"]
    ):  # FieldTrip
        time, trial = path["time"], path["trial"]
        known, facts["time_unit"] = Roles((time,), ("cell",), (trial,)), "s"
        facts["trial_spans"] = data.numbers(path["trialtime"]).reshape(-1, 2)
        chosen, facts["used"] = [time, trial, path["label"]], [path["trialtime"]]
        numbers = np.concatenate([np.ravel(cell) for cell in data.values[trial].flat])
        if not np.isin(numbers - 1, np.arange(len(facts["trial_spans"]))).all():
            raise ValueError(
                "trial has numbers for which trialtime has no row; save the struct again."
            )
    elif (
        "cluster_class" in path
        and variable is None
        and np.shape(data.values[path["cluster_class"]])[1:] == (2,)
    ):
        unit, time = data.numbers(path["cluster_class"]).reshape(-1, 2).T
        data = Variables({"cluster": unit, "time_ms": time})
        chosen = list(data.values)
        if 0 in unit:
            warn("Cluster 0 has the spikes that wave_clus did not assign; units= can leave it out.")
    elif {"index", "spikes"} <= set(chosen) and np.shape(data.values["spikes"])[:-1] == (
        data.size("index"),
    ):
        known, facts["time_unit"] = Roles(("index",)), "ms"  # wave_clus, before sorting
    elif {"spikes", "sCount"} <= path.keys():  # recordings of multi-electrode arrays
        known, facts["time_unit"] = Roles((path["spikes"],)), "s"
        chosen = [path[name] for name in ("spikes", "sCount", "names") if name in path]
        if "recordingtime" in path:
            facts["observed"] = data.numbers(path["recordingtime"]).reshape(-1, 2)
            facts["used"] = [path["recordingtime"]]
    elif {"type", "t", "start", "end"} <= path.keys():  # pynapple
        known = Roles(("t",), tuple(name for name in ("index", "d") if name in path)[:1], ())
        chosen = ["t", *(known.unit or ())]
        facts = {
            "time_unit": "s",
            "used": ["keys", "start", "end"],
            "silent": data.values.get("keys", np.empty(0)).tolist(),
        }
        facts["observed"] = np.column_stack([data.numbers("start"), data.numbers("end")])
    elif (
        data.table
        and chosen[2:4] == ["Time (s)", "Electrode"]
        and re.fullmatch(r"[A-Z]\d+_\d\d", data.labels("Electrode")[0])
    ):
        # Axion, which lists its settings in the first two columns.
        electrodes, times = data.labels("Electrode"), data.numbers("Time (s)", blanks=True)
        rows = (electrodes != "") | ~np.isnan(times)
        wells = categories((e.partition("_")[0] for e in electrodes.categories), electrodes.codes)
        data = Variables(
            {"Time (s)": times[rows], "Electrode": electrodes[rows], "well": wells[rows]}
        )
        chosen = list(data.values)
    elif not data.table:
        sonata = [n for n in chosen if re.fullmatch(r"spikes/(.+/)?timestamps", n)]
        sonata = [n for n in sonata if {n[:-10] + "node_ids", n[:-10] + "gids"} & set(chosen)]
        for name in sonata:
            data.units[name] = data.units.get(name) or "ms"
        if stacked := _stacked(data, chosen, "population" if sonata else None):
            data, chosen = stacked, list(stacked.values)
            if sonata:
                known, facts = Roles(population=("population",)), {"population": ("population",)}
    said = Roles(
        *(mine if mine is not None else usual for mine, usual in zip(said, known, strict=True))
    )
    return data, chosen, said, facts


def _stacked(data: Variables, chosen: list[str], role: str | None) -> Variables | None:
    """Groups or structs with the same fields, one for each population, unit or trial, as one."""
    times = names.with_role(
        "time", [name for name in chosen if "/" in name and data.is_numeric(name)]
    )
    parents = [name.rpartition("/")[0] for name in times]
    if (
        len(times) < 2 - bool(role)
        or len({names.leaf(name) for name in times}) > 1
        or set(parents) == {"spikes"}
    ):
        return None
    if not all(map(data.is_vector, times)) or len(stated := set(map(data.time_unit, times))) > 1:
        return None
    first = [name for name in chosen if name.startswith(f"{parents[0]}/")]
    fields = [
        field
        for field in (name.removeprefix(parents[0]) for name in first)
        if all(
            parent + field in data.values and data.size(parent + field) == data.size(time)
            for parent, time in zip(parents, times, strict=True)
        )
    ]
    labels = [names.leaf(parent) for parent in parents]
    labels = labels if len(set(labels)) == len(labels) else parents
    stems = {re.sub(r"[\W_]*\d+", "", label) for label in labels}
    has_units = bool(names.with_role("unit", [field[1:] for field in fields]))
    if not (role or has_units or len(stems) == 1):
        return None
    if role is None:
        role = "group" if has_units else "unit"
        if len(stems) == 1 and names.hint(*stems) in ("trial", "condition", "recording"):
            role = "trial" if names.hint(*stems) == "trial" else stems.pop()
        warn(f"Read {some(parents)} together, each as a {role}. variable= chooses one.")
    if role == "unit":
        return Variables(
            {"times": cells([data.values[name] for name in times]), "unit": cells(labels)},
            units={"times": stated.pop() or ""},
        )
    sizes = [data.size(name) for name in times]
    values = {
        field[1:]: np.concatenate(
            [
                np.ravel(data.values[parent + field])
                for parent, size in zip(parents, sizes, strict=True)
                if size
            ]
            or [np.empty(0)]
        )
        for field in fields
    }
    values[role] = categories(labels, np.repeat(np.arange(len(labels)), sizes))
    return Variables(values, units={names.leaf(times[0]): stated.pop() or ""})
