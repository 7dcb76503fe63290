"""Warn of channels that nothing marks as another signal, but that do not behave like EEG.

They stay in use, since a flat or noisy electrode is EEG too, and only the user can tell.
"""

import numpy as np

from bcisearch.data.eeg_channels import eeg_names, names_of
from bcisearch.data.messages import name_list
from bcisearch.data.readers.channel_content import counts_up
from bcisearch.data.recording import Recording
from bcisearch.eeg.channels import place, standard_name
from bcisearch.spec import DataSpec

_EXCERPT = 2000
_WEAKER, _STRONGER = 12, 100  # times the usual channel
_FEWEST_MOVES = 0.3  # the share of its samples on which EEG changes, even in coarse counts


def warn_of_odd_channels(recording: Recording, data: DataSpec) -> None:
    """Add a note on channels without a 10-05 name that hold still, count or are out of scale."""
    if data.channels:
        return
    names = names_of(recording)
    excluded = {standard_name(name).casefold() for name in data.exclude or ()}
    used = {name for name in eeg_names(recording) if name.casefold() not in excluded}
    rows = [row for row, name in enumerate(names) if name in used]
    rows = [row for row in rows if row not in recording.bad_channels]
    has_site = np.array([place(names[row]) is not None for row in rows], dtype=bool)
    if has_site.all() or recording.n_times < 2:
        return
    # Steps from sample to sample leave offsets and drift aside.
    signal = np.nan_to_num(recording.excerpt(_EXCERPT)[rows], posinf=0, neginf=0)
    steps = np.abs(np.diff(signal))
    sizes, moves = steps.mean(axis=1), (steps > 0).mean(axis=1)
    # Amplifiers put their electrodes first.
    is_reference = has_site if has_site.any() else np.arange(len(rows)) < len(rows) / 2
    usual_size = np.median(sizes[is_reference])
    if not usual_size:
        return
    is_out_of_scale = (sizes < usual_size / _WEAKER) | (sizes > usual_size * _STRONGER)
    holds_still = moves < _FEWEST_MOVES * np.median(moves[is_reference])
    is_clock = np.array([counts_up(values) for values in signal])
    odd = np.array(rows)[(is_out_of_scale | holds_still | is_clock) & ~has_site]
    if len(odd):
        recording.notes.append(
            f"the channels {name_list(names[row] for row in odd)} are taken for EEG, but hold "
            "still, count upwards, or are far weaker or stronger than the others. If they are no "
            "EEG, leave them out with data.exclude"
        )
