"""BrainVision: a header that names a file of samples and a file of markers."""

import re
from pathlib import Path, PureWindowsPath

import mne

from bcisearch.data.messages import name_list
from bcisearch.data.readers.formats import beside
from bcisearch.data.readers.mne_objects import from_raw
from bcisearch.data.readers.source import SourceFile
from bcisearch.data.recording import Recording
from bcisearch.errors import InputError
from bcisearch.spec.encoding import decode
from bcisearch.spec.labels import label_text


def read(source: SourceFile) -> Recording:
    """The recording of a .vhdr or .ahdr file, even if its three files were renamed."""
    path = source.path
    header, _ = decode(path.read_bytes())
    fields = dict(re.findall(r"(?m)^(\w+)=(.*?)\s*$", header))
    samples, samples_moved = _part(path, fields.get("DataFile"), ".eeg", ".dat")
    markers, markers_moved = _part(path, fields.get("MarkerFile"), ".vmrk", ".amrk")
    if samples is None and fields.get("DataFile"):
        raise InputError(
            f"names {fields['DataFile']} for its samples, which is not beside it. If that file "
            f"was renamed, call it {path.stem}.eeg"
        )
    overrides = {}
    if samples and samples_moved:
        overrides["data_fname"] = samples.name
    if markers and markers_moved:
        overrides["marker_fname"] = markers.name
    raw = mne.io.read_raw_brainvision(path, overrides=overrides or None, verbose="error")
    _check_length(path, fields, Path(raw.filenames[0]), markers, raw.n_times)

    recording = from_raw(raw, source.data)
    recording.cues = [cue._replace(aliases=_short_forms(cue.label)) for cue in recording.cues]
    if overrides:
        recording.notes.append(
            "names files that are not there, as if they were renamed. In their place are read: "
            f"{name_list(overrides.values())}"
        )
    if markers is None and fields.get("MarkerFile"):
        recording.notes.append(f"its marker file {fields['MarkerFile']} is not beside it")
    return recording


def _part(header: Path, name: str | None, *suffixes: str) -> tuple[Path | None, bool]:
    """The file that the header names, or else one named like the header; and whether it is that."""
    if not name:
        return None, False
    if (header.parent / name).is_file():
        return header.parent / name, False
    without_folders = header.parent / PureWindowsPath(name).name
    return without_folders if without_folders.is_file() else beside(header, *suffixes), True


def _check_length(
    header: Path, fields: dict[str, str], samples: Path, markers: Path | None, n_times: int
) -> None:
    """Refuse samples that end within a frame, or before the header or the last marker says."""
    needed = int(fields.get("DataPoints", 0))
    if markers is not None:
        text, _ = decode(markers.read_bytes())
        for position in re.findall(r"(?m)^Mk\d+=[^,]*,[^,]*,(\d+)", text):
            needed = max(needed, int(position) - 1)
    sample_bytes = 2 if "16" in fields.get("BinaryFormat", "") else 4
    frame_bytes = sample_bytes * int(fields["NumberOfChannels"])
    # The frames of an .ahdr recording have a channel more than its header says.
    has_plain_frames = header.suffix.lower() == ".vhdr" and fields.get("DataFormat") == "BINARY"
    if n_times < needed or (has_plain_frames and samples.stat().st_size % frame_bytes):
        raise InputError(f"{samples.name} is truncated: it ends after {n_times:,} samples")


def _short_forms(label: str) -> tuple[str, ...]:
    """`Stimulus/S 1` is also `S 1`, `S1` and `1`; `Comment/left` is also `left`."""
    description = label_text(label.partition("/")[2])
    stimulus = re.fullmatch(r"[Ss] ?(\d+)", description)
    if stimulus:
        return description, f"S{stimulus[1]}", label_text(stimulus[1])
    return (description,) if description else ()
