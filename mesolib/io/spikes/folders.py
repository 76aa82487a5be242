"""Spikes that are spread over several files: ALF and other NumPy files, and Neurosuite."""

import re
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from mesolib.io import names
from mesolib.io.files import naming
from mesolib.io.numpy_files import read_npy
from mesolib.io.spikes.found import Found
from mesolib.io.table import read_table
from mesolib.io.text import read_text
from mesolib.io.variables import Variables
from mesolib.support.notes import some, warn

# _namespace_object.attribute_timescale.extra.npy
_ALF = re.compile(r"(?:_[^_.]+_)?(spikes|clusters)\.([^.]+)(?:\..+)?\.npy")
_NEUROSUITE = re.compile(r"(.+?)(?:\.(\d+))?\.(?:res|clu)(?:\.(\d+))?")


def alf(path: Path) -> Variables | None:
    """The spikes' times and clusters in an ALF folder, and the clusters' attributes."""
    files = sorted((path if path.is_dir() else path.parent).glob("*.*.npy"))
    named = [(f"{m[1]}/{m[2]}", file) for file in files if (m := _ALF.fullmatch(file.name))]
    paths = dict(named)
    if "spikes/times" not in paths or not (path.is_dir() or path in paths.values()):
        return None
    if len(sortings := [file.name for name, file in named if name == "spikes/times"]) > 1:
        raise ValueError(f"There are several sortings ({some(sortings)}); give each a folder.")
    values = {"spikes/times": read_npy(paths["spikes/times"]).ravel()}
    if clusters := paths.get("spikes/clusters", paths.get("spikes/templates")):
        values["spikes/clusters"] = read_npy(clusters).ravel()
    if len(set(map(len, values.values()))) > 1:
        raise ValueError(
            "spikes.times and spikes.clusters differ in shape; take both from one sorting."
        )
    for name, file in named:
        if name.startswith("clusters/") and (vector := _vector(file)) is not None:
            values[name] = vector
    return Variables(values, units={"spikes/times": "s"})


def numpy_files(path: Path) -> Variables | None:
    """A file of times with those of its units and trials, whose names begin in the same way."""
    files = sorted((path if path.is_dir() else path.parent).glob("[!.]*.npy"))
    parts = {file: _prefix_and_role(file.stem) for file in files}
    times = [file for file in files if parts[file][1] == "time" and path in (file, file.parent)]
    if len(times) != 1 or (own := _vector(times[0])) is None:
        return None
    values, read = {"time": own}, []
    for file, (prefix, role) in parts.items():
        if prefix == parts[times[0]][0] and role in ("unit", "trial", "population"):
            vector = _vector(file)
            if vector is not None and len(vector) == len(own) > 1:
                values[file.stem.removeprefix(prefix)] = vector
                read.append(file.name)
    if read and not path.is_dir():
        warn(f"Read {some(read)} too, which has a value for each spike.")
    stated = names.meaning(times[0].stem.removeprefix(parts[times[0]][0])).time_unit
    return Variables(values, units={"time": stated or ""}) if read else None


def _prefix_and_role(stem: str) -> tuple[str, str | None]:
    """What comes before the longest end of a file's name that has a role, and that role."""
    for start in [0, *(mark.end() for mark in re.finditer(r"[._ -]", stem))]:
        if role := names.meaning(stem[start:]).role:
            return stem[:start], role
    return stem, None


def _vector(path: Path) -> NDArray | None:
    """The file's array if it is a vector. Of any other, only the header is read."""
    try:
        shape = np.load(path, mmap_mode="r", allow_pickle=False).shape
    except (ValueError, OSError, EOFError):
        return None
    return read_npy(path).ravel() if sum(length > 1 for length in shape) <= 1 else None


def neurosuite(path: Path) -> Found | None:
    """The spikes in a .res and a .clu file, or in all such pairs of a folder."""
    if not (path.is_dir() or (path.is_file() and _NEUROSUITE.fullmatch(path.name))):
        return None
    pairs = {}
    for file in sorted((path if path.is_dir() else path.parent).glob("[!.]*.res*")):
        clu = file.with_name(".clu".join(file.name.rsplit(".res", 1)))
        if (parts := _NEUROSUITE.fullmatch(file.name)) and clu.is_file():
            pairs[parts[1], int(parts[2] or parts[3] or 0)] = file, clu
    read = {key: pair for key, pair in sorted(pairs.items()) if path.is_dir() or path in pair}
    if not read:
        return None
    if len(bases := {base for base, _ in read}) > 1:
        raise ValueError(f"There are several sessions ({some(sorted(bases))}); give each a folder.")
    (base,), notes = bases, []
    if others := [
        res.name for key, (res, _) in pairs.items() if key[0] == base and key not in read
    ]:
        notes.append(
            warn(f"{some(others)} has other electrodes' spikes; give the folder to read all.")
        )

    times, keys = [], []
    for (_, shank), (res, clu) in read.items():
        samples, clusters = _column(res), _column(clu)[1:]  # the first line counts the clusters
        if len(samples) != len(clusters):
            raise ValueError(
                f"{res.name} has {len(samples):,} spikes and {clu.name} has {len(clusters):,} "
                "below its first line; take both from the same sorting."
            )
        times.append(samples)
        keys.append(shank << 32 | clusters.astype(np.int64))
    found = Found.of_events(
        np.concatenate(times), np.concatenate(keys), time_unit=names.SAMPLES, notes=notes
    )
    places = [divmod(int(key), 1 << 32) for key in found.ids]
    found.ids = [f"{shank}:{cluster}" if len(read) > 1 else cluster for shank, cluster in places]
    found.add_column("shank", lambda: [str(shank) for shank, _ in places])
    noise = [unit for unit, (_, cluster) in zip(found.ids, places, strict=True) if cluster < 2]
    if 0 < len(noise) < len(places):
        found.left_out = set(noise)
        notes.append(
            warn(f"Left out clusters 0 and 1, which hold artefacts and noise: {some(noise)}.")
        )
    xml = res.with_name(f"{base}.xml")
    if xml.is_file() and (rate := re.search(rb"<samplingRate>\s*(\d+\.?\d*)", read_text(xml))):
        found.sample_rate = float(rate[1]) or None
    return found


def _column(path: Path) -> NDArray:
    with naming(path):
        return read_table(path).numbers("0") if path.stat().st_size else np.empty(0, int)
