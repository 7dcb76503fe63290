"""Complete a recording from the spec, and choose its EEG channels."""

import statistics
from collections.abc import Sequence

from bcisearch.data.limits import MAX_CHANNELS, check_count
from bcisearch.data.messages import blame, name_list
from bcisearch.data.readers.timing import whole
from bcisearch.data.recording import Recording
from bcisearch.eeg.channels import is_eeg, pick, standard_name, standard_names
from bcisearch.errors import InputError
from bcisearch.spec import DataSpec

_SAME_RATE = 0.02


def complete(recording: Recording, data: DataSpec) -> None:
    """Fill in from the spec what the file does not store. What it does store wins."""
    check_count("channels", recording.n_channels, MAX_CHANNELS)
    for key in ("sfreq", "tmin") if not recording.is_timed else ("sfreq",):
        stored, given = getattr(recording, key), getattr(data, key)
        if stored is None:
            setattr(recording, key, given)
        elif given is not None and abs(stored - given) > 1e-6:
            recording.notes.append(f"its own {key} of {stored:g} is used, not data.{key}")
    _name_channels(recording, data)
    if railed := [names_of(recording)[i] for i in sorted(recording.railed)]:
        recording.notes.append(f"railed channels, stuck at their limits: {name_list(railed)}")


def _name_channels(recording: Recording, data: DataSpec) -> None:
    if not data.channel_names:
        return
    if recording.channels is not None:
        given = iter(standard_names(data.channel_names))  # of a table, they may name every column
        if not all(name in given for name in standard_names(recording.channels)):
            recording.notes.append("its own channel names are used, not data.channel_names")
    elif len(data.channel_names) == recording.n_channels:
        recording.channels = list(data.channel_names)
    else:
        raise InputError(
            f"has {recording.n_channels} channels, but data.channel_names "
            f"lists {len(data.channel_names)}"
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
    measured = [r for r in recordings if r.rate_is_measured and r.sfreq]
    stated = [r.sfreq for r in recordings if r.sfreq and not r.rate_is_measured]
    if not measured:
        return
    middle = statistics.median(map(rate_of, measured))
    rate = rate or next(
        (own for own in stated if abs(own / middle - 1) < _SAME_RATE), whole(middle)
    )
    rates = []
    for recording in measured:
        is_short = recording.n_times < 10 * rate
        if abs(rate_of(recording) / rate - 1) < _SAME_RATE * (4 if is_short else 1):
            rates.append(rate_of(recording))
            recording.sfreq = rate
    if set(rates) - {rate}:
        notes.append(
            f"the time stamps give {min(rates):g} to {max(rates):g} Hz, which is taken as "
            f"{rate:g}. If you know the amplifier's rate, give it as data.sfreq"
        )


def names_of(recording: Recording) -> list[str]:
    """Standard names of all channels; `ch1`, `ch2`, ... where there are none."""
    if recording.channels is None:
        return [f"ch{i + 1}" for i in range(recording.n_channels)]
    return standard_names(recording.channels)


def eeg_names(recording: Recording) -> list[str]:
    """The channels that neither their type nor their name marks as another signal."""
    names = enumerate(names_of(recording))
    return [name for i, name in names if i not in recording.not_eeg and is_eeg(name)]


def common_channels(recordings: Sequence[Recording], data: DataSpec, notes: list[str]) -> list[str]:
    """A subject's channels, in the order of `data.channels` or else of the first file."""
    first = recordings[0]
    excluded = {standard_name(name).casefold(): name for name in data.exclude or ()}
    present = {name.casefold() for recording in recordings for name in names_of(recording)}
    if absent := [name for key, name in excluded.items() if key not in present]:
        notes.append(f"data.exclude names channels that are not there: {name_list(absent)}")
    if data.channels:
        with blame(first.name):
            names = names_of(first)
            chosen = [names[i] for i in dict.fromkeys(pick(names, data.channels))]
        return [name for name in chosen if name.casefold() not in excluded]
    bad = sorted({names_of(r)[i] for r in recordings for i in r.bad_channels})
    if bad:
        notes.append(f"channels marked as bad are left out: {name_list(bad)}")
    unwanted = {*excluded, *map(str.casefold, bad)}
    sets = [
        {name.casefold(): name for name in eeg_names(r) if name.casefold() not in unwanted}
        for r in recordings
    ]
    for recording, own in zip(recordings, sets, strict=True):
        if odd := [(own | sets[0])[key] for key in sorted(own.keys() ^ sets[0].keys())]:
            raise InputError(
                f"{recording.name}: its channels differ from those of {first.name} in "
                f"{name_list(odd)}. Choose with data.channels or data.exclude"
            )
    if len(sets[0]) < 2:
        raise InputError(
            f"{first.name}: two or more EEG channels are needed, found {len(sets[0])} among "
            f"{name_list(names_of(first))}. List the ones to use in data.channels"
        )
    return list(sets[0].values())
