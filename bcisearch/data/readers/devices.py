"""The channels of known headsets, in whatever kind of file they are stored.

A `Device` is known by its channels' names. A `DeviceLayout` is known by where its clock and its
counter stand, for files without names.
"""

import re
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from bcisearch.data.readers.channel_content import filled, is_railed, is_steady, is_unix_time
from bcisearch.eeg.channels import is_eeg


@dataclass(frozen=True)
class Device:
    """The names that a headset's software gives. Each is a regular expression for a whole name."""

    sign: str
    """A name that tells the software."""
    eeg: str = ".*"
    markers: tuple[str, ...] = ()
    """Of these, the first that holds anything has the cues."""
    marker_after: str = ""
    """The column before a marker column that has no telling name."""
    never_cues: str = ""
    """Columns that may look like codes, and hold none."""
    joint: str = ""
    """What joins the events that fall on one row."""
    dates: str = ""
    """The column with the events' exact times."""
    chatter: str = ""
    """Markers that are the device's own, and no cues."""

    def eeg_rows(self, names: Sequence[str]) -> list[int]:
        """The channels that may be EEG. All may, if the user has given them other names."""
        found = [i for i in matching(self.eeg, names) if is_eeg(names[i])]
        return found or list(range(len(names)))

    def marker_rows(self, names: Sequence[str]) -> list[int]:
        """The channels that may hold the cues, in the order of preference."""
        rows = []
        for name in self.markers:
            rows += matching(name, names)
        for before in matching(self.marker_after, names):
            if before + 1 < len(names) and matching(self.never_cues, [names[before + 1]]):
                rows.append(before + 1)
        return rows


UNKNOWN_DEVICE = Device(sign="")
DEVICES = {
    "EmotivPRO, tables": Device(
        sign=r"EEG\.(Counter|RawCq|Interpolated)",
        eeg=r"EEG\.\w+",
        markers=("Marker ?Value ?Int", r"EEG\.Marker ?Hardware"),
    ),
    "Emotiv, EDF and LSL": Device(
        sign="Interpolated?|Raw_?Cq",
        eeg=r"[A-Z]{1,3}(\d{1,2}h?|z)",
        markers=("Marker ?Value ?Int", "Marker[ _]?Hardware|Hardware ?Marker", "Markers?"),
        never_cues="Sync|Marker ?(Index|Type)|(Cq|Eq).*",
    ),
    "Mind Monitor": Device(
        sign="RAW_(TP9|AF7)", eeg=r"RAW_\w+", markers=("Markers?", "Elements"), chatter="/muse/.*"
    ),
    "OpenBCI GUI": Device(
        sign=r"EXG Channel \d+",
        eeg=r"EXG Channel \d+",
        markers=("Marker( Channel)?",),
        marker_after="Timestamp",
        never_cues=r"Other(\.\d+)?",  # the packet's raw bytes; pandas numbers repeated headings
    ),
    "OpenViBE": Device(sign="Event Id", markers=("Event Id",), joint=":", dates="Event Date"),
    "Unicorn": Device(sign="Validation Indicator|VALID", eeg=r"EEG ?\d+"),
}


def device_of(names: Sequence[str]) -> Device:
    """The device whose channel names these are, or `UNKNOWN_DEVICE`."""
    for device in DEVICES.values():
        if matching(device.sign, names):
            return device
    return UNKNOWN_DEVICE


def matching(pattern: str, names: Sequence[str]) -> list[int]:
    """The indices of the names that a regular expression matches whole, in any case."""
    if not pattern:
        return []
    return [i for i, name in enumerate(names) if re.fullmatch(pattern, name, re.IGNORECASE)]


@dataclass(frozen=True)
class DeviceLayout:
    """The order of a headset's channels, counted from 0."""

    name: str
    eeg: range
    counter: int
    steady: int
    """A channel that seldom changes, such as the battery. It tells the layout from plain EEG."""
    last: int
    """The last channel that every version writes."""
    has_time: bool = True
    """Whether that is the time since 1970, which a marker channel may follow."""
    steady_is_spare: bool = False
    """Whether the steady channel is unused, so that a program may write its markers there."""

    @property
    def marker(self) -> int | None:
        """The marker channel, if the layout has one."""
        return self.last + 1 if self.has_time else None

    def free_channels(self, n_channels: int) -> list[int]:
        """The channels that may hold cues: a spare one, and those before and after the layout."""
        before = range(min(self.counter, self.eeg.start))
        spare = [self.steady] if self.steady_is_spare else []
        # The Unicorn's own channels end in a flag or a delta time, which may look like codes.
        after = range(self.last + (1 if self.has_time else 2), n_channels)
        return [*before, *spare, *after]

    def shifted(self, count: int) -> "DeviceLayout":
        """The layout behind `count` channels that the user has put first."""
        return replace(
            self,
            eeg=range(self.eeg.start + count, self.eeg.stop + count),
            counter=self.counter + count,
            steady=self.steady + count,
            last=self.last + count,
        )


# The boards are from BrainFlow's brainflow_boards.cpp. Of two with one width, the larger is first.
LAYOUTS = (
    DeviceLayout("BrainFlow's Cyton", eeg=range(1, 9), counter=0, steady=12, last=22),
    DeviceLayout("BrainFlow's Cyton with Daisy", eeg=range(1, 17), counter=0, steady=20, last=30),
    DeviceLayout("BrainFlow's Ganglion", eeg=range(1, 5), counter=0, steady=8, last=13),
    DeviceLayout("BrainFlow's Ganglion on WiFi", eeg=range(1, 5), counter=0, steady=18, last=23),
    DeviceLayout("BrainFlow's Unicorn", eeg=range(8), counter=15, steady=14, last=17),
    DeviceLayout(
        "BrainFlow's Muse", eeg=range(1, 5), counter=0, steady=5, last=6, steady_is_spare=True
    ),
    DeviceLayout("Neurosity", eeg=range(1, 9), counter=0, steady=9, last=10, steady_is_spare=True),
    DeviceLayout("BrainFlow's BrainBit", eeg=range(1, 5), counter=0, steady=9, last=10),
    DeviceLayout("Unicorn", eeg=range(8), counter=15, steady=14, last=15, has_time=False),
    DeviceLayout("Unicorn Recorder", eeg=range(8), counter=14, steady=15, last=16, has_time=False),
)
_MOST_BEFORE = 2  # channels that a user may have added, such as a label
_MOST_AFTER = 4  # the same, with those that only some versions write

Channels = Sequence[NDArray[Any] | None]
"""Each channel's values; None for a column of text."""


def layout_of(channels: Channels) -> DeviceLayout | None:
    """The known layout that these unnamed channels are in, if there is one."""
    for shift in range(_MOST_BEFORE + 1):
        candidates = [layout.shifted(shift) for layout in LAYOUTS]
        fitting = [layout for layout in candidates if _fits(layout, channels)]
        confirmed = [layout for layout in fitting if _is_confirmed(layout, channels)]
        if confirmed:
            return _likeliest(confirmed, channels)
    # A table that ends in a board's time and marker, as BrainFlow writes it, needs no more proof.
    exact = [layout for layout in LAYOUTS if layout.marker == len(channels) - 1]
    exact = [layout for layout in exact if _fits(layout, channels)]
    return _likeliest(exact, channels) if exact else None


def _fits(layout: DeviceLayout, channels: Channels) -> bool:
    """Whether there are about as many channels as the layout has, with its clock in its place."""
    if not layout.last < len(channels) <= layout.last + 1 + _MOST_AFTER:
        return False
    free = layout.free_channels(len(channels))
    if any(channels[i] is None for i in range(layout.last + 1) if i not in free):
        return False
    times = channels[layout.last]
    return not layout.has_time or (times is not None and is_unix_time(times))


def _is_confirmed(layout: DeviceLayout, channels: Channels) -> bool:
    """Whether the counter and the steady channel are where the layout has them."""
    steady = channels[layout.steady]
    # An electrode that is not connected is steady too, but sits at its amplifier's limit.
    is_electrode = _is_lively(steady) or (steady is not None and is_railed(steady))
    return _is_packet_counter(channels[layout.counter]) and not is_electrode


def _likeliest(layouts: list[DeviceLayout], channels: Channels) -> DeviceLayout:
    """The first layout most of whose EEG channels hold a signal, or else the last."""
    for layout in layouts:
        n_lively = sum(_is_lively(channels[i]) for i in layout.eeg)
        if n_lively > len(layout.eeg) / 2:
            return layout
    return layouts[-1]


def _is_lively(values: NDArray[Any] | None) -> bool:
    """Whether a channel holds numbers that keep changing."""
    return values is not None and not is_steady(np.nan_to_num(values))


def _is_packet_counter(values: NDArray[Any] | None) -> bool:
    """Whether a channel counts upwards in whole numbers. The samples of a packet may share one."""
    if values is None or (filled(values) % 1 != 0).any():
        return False
    steps = np.diff(filled(values))
    return bool((steps > 0).sum() > 10 * (steps < 0).sum())
