"""Text that recording systems export and that is not one table, rewritten as one."""

import re

import numpy as np

from mesolib.support.notes import warn

_MCS_HEADER = re.compile(rb"^t *\t *Spikes \d+ (\S+).*\n\[(\w+)\].*$", re.MULTILINE)
_CUT_OUT_STEP = {b"s": 2.5e-4, b"ms": 0.25}  # rows this close are samples of one waveform


def as_one_table(text: bytes) -> bytes:
    """`text`, without the footer of an Axion list, or with Multi Channel Systems' blocks joined."""
    if re.search(rb"Time \(s\)\W+Electrode", text[:4096]):
        return re.split(rb'\n"?Well Information', text, maxsplit=1)[0]
    if not _MCS_HEADER.search(text[:4096]):
        return text
    _, *parts = _MCS_HEADER.split(text)
    unit, rows, cut_outs = parts[1], [], False
    for channel, block in zip(parts[::3], parts[2::3], strict=True):
        lines = [line.split() for line in block.replace(b",", b".").splitlines() if line.strip()]
        try:
            samples = np.array([[*line, 0, 0][:3] for line in lines], float).reshape(-1, 3)
        except ValueError as error:
            raise ValueError(f"Channel {channel.decode()} is damaged ({error}).") from None
        spike = np.cumsum(
            np.abs(np.diff(samples[:, 0], prepend=-np.inf)) > _CUT_OUT_STEP.get(unit, 250)
        )
        if len(samples) >= 5 * spike.max(initial=1):
            order = np.lexsort((-np.abs(samples[:, 1]), spike))
            samples, cut_outs = samples[order[np.diff(spike, prepend=0) > 0]], True
        rows += [b"%r,%s:%d" % (t, channel, n) for t, _, n in samples.tolist()]
        rows += [b"NaN,%s:0" % channel] * (not len(samples))
    if cut_outs:
        warn("The file holds waveforms, so each spike was timed by its largest sample.")
    rows.sort(key=lambda row: not row.startswith(b"NaN"))
    return b"\n".join([b"time (%s),unit" % unit, *(row.removesuffix(b":0") for row in rows), b""])
