"""BCI2000. MNE gives the samples; the channels' names and the states are read here."""

import re
from typing import NamedTuple
from urllib.parse import unquote

import mne
import numpy as np

from bcisearch.data.limits import MAX_CHANNELS, check_count
from bcisearch.data.readers.formats import head_of
from bcisearch.data.readers.mne_objects import from_raw
from bcisearch.data.readers.source import SourceFile
from bcisearch.data.readers.triggers import pulses
from bcisearch.data.recording import Recording
from bcisearch.errors import InputError, unknown

_USUAL_STATES = ("StimulusCode", "TargetCode")


class _State(NamedTuple):
    """Where a state lies in the vector that follows each sample."""

    first_bit: int
    n_bits: int


def read(source: SourceFile) -> Recording:
    """The recording, with cues from `data.markers` or else the first usual state that has any."""
    path, wanted = source.path, source.data.markers
    first_line = head_of(path).split(b"\n")[0].decode("latin-1")
    sizes = dict(re.findall(r"(\w+)= *(\w+)", first_line))
    header_bytes, vector_bytes = int(sizes["HeaderLen"]), int(sizes["StatevectorLen"])
    n_channels = int(sizes["SourceCh"])
    check_count("channels", n_channels, MAX_CHANNELS)
    raw = mne.io.read_raw_bci2k(path, preload=True, verbose="error")
    recording = from_raw(raw.pick("eeg"), source.without_markers().data)
    with path.open("rb") as file:
        header = file.read(header_bytes).decode("latin-1")
    names = _channel_names(header)
    recording.channels = names if len(names) == n_channels else None

    states = _states(header)
    if wanted and wanted not in states:
        raise InputError(f"data.markers: {unknown('state', wanted, states)}")
    sample_bytes = 2 if sizes.get("DataFormat", "int16") == "int16" else 4
    shape = (recording.n_times, n_channels * sample_bytes + vector_bytes)
    vectors = np.memmap(path, np.uint8, "r", header_bytes, shape)[:, -vector_bytes:]
    bits = np.unpackbits(vectors, axis=1, bitorder="little")
    recording.cues = []
    for name in [wanted] if wanted else _USUAL_STATES:
        if name in states and not recording.cues:
            first, count = states[name]
            codes = bits[:, first : first + count] @ (1 << np.arange(count))
            recording.cues = pulses(codes, source.data)
    return recording


def _channel_names(header: str) -> list[str]:
    """The names in the parameter ChannelNames, which starts with their number."""
    given = re.search(r" ChannelNames= *(\d+) +(.*)", header)
    if given is None:
        return []
    return [unquote(name) for name in given[2].split()[: int(given[1])]]


def _states(header: str) -> dict[str, _State]:
    """The states. Each has a line with its name, length, first value, byte and bit."""
    states = {}
    for name, n_bits, byte, bit in re.findall(r"(?m)^(\w+) (\d+) \d+ (\d+) (\d+)\s*$", header):
        states[name] = _State(8 * int(byte) + int(bit), int(n_bits))
    return states
