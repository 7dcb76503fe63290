"""Complete a recording from the spec, and choose its EEG channels."""

import statistics
from collections.abc import Sequence

from bcisearch.data.limits import MAX_CHANNELS, check_count
from bcisearch.data.messages import blame, name_list
from bcisearch.data.readers.timing import whole
from bcisearch.data.recording import Recording
from bcisearch.eeg.channels import is_eeg, numbered_names, pick, standard_name, standard_names
from bcisearch.errors import InputError
from bcisearch.spec import DataSpec

_SAME_RATE = 0.02  # the share by which measured rates may differ and still be one
_SHORT_SECONDS = 10  # the rate of a shorter file is measured less exactly


def complete(recording: Recording, data: DataSpec) -> None:
    """Fill in from the spec what the file does not store. What it does store wins."""
    check_count("channels", recording.n_channels, MAX_CHANNELS)
    recording.sfreq = _stored_or_given(recording, "sfreq", recording.sfreq, data.sfreq)
    if not recording.is_timed:
        recording.tmin = _stored_or_given(recording, "tmin", recording.tmin, data.tmin)
    if data.channel_names:
        _name_channels(recording, data.channel_names)
    if recording.railed:
        names = names_of(recording)
        railed = name_list(names[row] for row in sorted(recording.railed))
        recording.notes.append(f"railed channels, stuck at their limits: {railed}")


def _stored_or_given(
    recording: Recording, key: str, stored: float | None, given: float | None
) -> float | None:
    """The file's value for a key, with a note if the spec's differs; else the spec's."""
    if stored is None:
        return given
    if given is not None and abs(stored - given) > 1e-6:
        recording.notes.append(f"its own {key} of {stored:g} is used, not data.{key}")
    return stored


def _name_channels(recording: Recording, given: Sequence[str]) -> None:
    """Give the channels the names in `data.channel_names`, unless they have their own."""
    if recording.channels is not None:
        # The given names may be those of all of a table's columns, so the channels' own need
        # only be among them in order. Each `in` moves the iterator on.
        remaining = iter(standard_names(given))
        if not all(name in remaining for name in standard_names(recording.channels)):
            recording.notes.append("its own channel names are used, not data.channel_names")
    elif len(given) == recording.n_channels:
        recording.channels = list(given)
    else:
        raise InputError(
            f"has {recording.n_channels} channels, but data.channel_names lists {len(given)}"
        )


def rate_of(recording: Recording) -> float:
    """The sampling rate, which must be known by now."""
    if recording.sfreq is None:
        raise InputError("does not store its sampling rate: give it in Hz as data.sfreq")
    if not 0 < recording.sfreq < float("inf"):
        raise InputError(f"has a sampling rate of {recording.sfreq:g} Hz")
    return recording.sfreq


def share_rate(
    recordings: Sequence[Recording], notes: list[str], rate: float | None = None
) -> None:
    """Give one rate to recordings whose measured rates differ only as clocks do.

    That is `rate`, or else one that another of them states, or else their median.
    """
    measured = [each for each in recordings if each.rate_is_measured and each.sfreq]
    if not measured:
        return
    if not rate:
        median = statistics.median(map(rate_of, measured))
        stated = [each.sfreq for each in recordings if each.sfreq and not each.rate_is_measured]
        near = [own for own in stated if abs(own / median - 1) < _SAME_RATE]
        rate = near[0] if near else whole(median)
    replaced = []
    for recording in measured:
        is_short = recording.n_times < _SHORT_SECONDS * rate
        tolerance = 4 * _SAME_RATE if is_short else _SAME_RATE
        if abs(rate_of(recording) / rate - 1) < tolerance:
            replaced.append(rate_of(recording))
            recording.sfreq = rate
    if any(own != rate for own in replaced):
        notes.append(
            f"the time stamps give {min(replaced):g} to {max(replaced):g} Hz, which is taken as "
            f"{rate:g}. If you know the amplifier's rate, give it as data.sfreq"
        )


def names_of(recording: Recording) -> list[str]:
    """Standard names of all channels; `ch1`, `ch2`, ... where there are none."""
    if recording.channels is None:
        return numbered_names(recording.n_channels)
    return standard_names(recording.channels)


def eeg_names(recording: Recording) -> list[str]:
    """The channels that neither their type nor their name marks as another signal."""
    names = enumerate(names_of(recording))
    return [name for row, name in names if row not in recording.not_eeg and is_eeg(name)]


def common_channels(recordings: Sequence[Recording], data: DataSpec, notes: list[str]) -> list[str]:
    """A subject's channels, in the order of `data.channels` or else of the first file."""
    excluded = _excluded(recordings, data, notes)
    first = recordings[0]
    if data.channels:
        names = names_of(first)
        with blame(first.name):
            rows = dict.fromkeys(pick(names, data.channels))
        return [names[row] for row in rows if names[row].casefold() not in excluded]

    # A channel that is bad in one file is left out of all.
    bad: set[str] = set()
    for recording in recordings:
        names = names_of(recording)
        bad.update(names[row] for row in recording.bad_channels)
    if bad:
        notes.append(f"channels marked as bad are left out: {name_list(sorted(bad))}")
    unwanted = excluded | {name.casefold() for name in bad}
    channels = _wanted_eeg(first, unwanted)
    for recording in recordings[1:]:
        own = _wanted_eeg(recording, unwanted)
        spelling = own | channels
        differing = [spelling[key] for key in sorted(own.keys() ^ channels.keys())]
        if differing:
            raise InputError(
                f"{recording.name}: its channels differ from those of {first.name} in "
                f"{name_list(differing)}. Choose with data.channels or data.exclude"
            )
    if len(channels) < 2:
        raise InputError(
            f"{first.name}: two or more EEG channels are needed, found {len(channels)} among "
            f"{name_list(names_of(first))}. List the ones to use in data.channels"
        )
    return list(channels.values())


def _excluded(recordings: Sequence[Recording], data: DataSpec, notes: list[str]) -> set[str]:
    """The names in `data.exclude`, in lower case. Those that no file has get a note."""
    excluded = {standard_name(name).casefold(): name for name in data.exclude or ()}
    present: set[str] = set()
    for recording in recordings:
        present.update(name.casefold() for name in names_of(recording))
    absent = [name for key, name in excluded.items() if key not in present]
    if absent:
        notes.append(f"data.exclude names channels that are not there: {name_list(absent)}")
    return set(excluded)


def _wanted_eeg(recording: Recording, unwanted: set[str]) -> dict[str, str]:
    """The EEG channels that are not unwanted, by their names in lower case."""
    names = eeg_names(recording)
    return {name.casefold(): name for name in names if name.casefold() not in unwanted}
