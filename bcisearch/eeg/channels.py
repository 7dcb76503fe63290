"""Channel names: their standard spelling, what they tell of a channel, and sets of them."""

import re
from collections import Counter
from collections.abc import Sequence
from typing import NamedTuple

from bcisearch.errors import InputError, unknown

_STANDARD_ROWS = (
    "Fp AFp AF AFF F FFC FFT FC FT FCC FTT C T CCP TTP CP TP CPP TPP P PPO PO POO O OI I N"
)
_BERLIN_ROWS = "FAF CFC PCP OPO"  # the Berlin BCI's names for rows of the 10-05 system
_EAR_ROWS = "A M"
_ROWS = f"{_STANDARD_ROWS} {_BERLIN_ROWS} {_EAR_ROWS}".split()
_ROW_SPELLING = {row.casefold(): row for row in _ROWS}
_SITE = re.compile(r"([a-z]+?)(z|(?:10|[1-9])h?)")
# What programs put around a site's name: `EEG C3`, `RAW_C3`, `C3-REF`, `C3-A1`.
_DECORATION = re.compile(r"^(eeg|raw)[\s:_-]*|[\s:_-]+(ref|le|re|avg|ar|car|[am][12]|a1a2)$")


def _words(*alternatives: str, whole: str = "(?!)") -> re.Pattern[str]:
    """A regex for lower-case names that hold one of these as a word, or that begin with `whole`."""
    return re.compile(rf"(?<![a-z])({'|'.join(alternatives)})(?![a-z])|^(?:{whole})")


_SENSOR = _words(
    "[hvlr]?eog[hvlr]?|[hv]eo|ecg|ekg|emg|exg(?! channel)",
    "eda|gsr|ppg|resp|respiration|pulse|spo2|temp(erature)?|optics|heart",
)
_MOTION = _words("acc(el(erometer)?)?[xyz]?|gyro?(scope)?[xyz]?|mag(netometer)?[xyz]?")
_SPARE_INPUT = _words("aux|misc|analog|digital|other|photic")
_STATUS = _words(
    "battery|bat|validation|valid|interpolated?|flag|fw ?buffer|high ?bit",
    "counter|cnt|packet|package|sample|sampling|index|time[ _]?stamp|clock",
    "impedance|resistance|(raw)?cq|quality|hsi|headbandon",
    "not used|unused|reserved",
    "(delta|theta|alpha|beta|gamma)[hl]?|mellow|concentration|attention|meditation",
    # Emotiv's derived streams, and the Unicorn's delta time
    whole=r"(eq|mot|pow|pm|mc|fe)[._]|marker ?type$|dt$",
)
_TRIGGER = _words(
    "sti|stim(ulus)?|status|trig(ger)?s?|trg|mark(er)?s?|mrk|events?",
    whole=r"(eeg.)?(marker ?(value ?int|hardware)|hardware ?marker)$",
)


class Site(NamedTuple):
    """A place in the 10-05 system."""

    row: str
    number: int
    """0 on the midline, odd on the left and even on the right; larger is further out."""


class _Region(NamedTuple):
    """A part of the scalp: some rows, up to a distance from the midline."""

    rows: set[str]
    largest_number: int


_REGIONS = {"motor": _Region({"FC", "FCC", "CFC", "C", "CCP", "CP"}, 6)}
CHANNEL_SETS = ("all", *_REGIONS)


def _split_site(name: str) -> tuple[str, str] | None:
    """The row and the rest of a 10-05 name, such as `FC` and `3h`. None for any other name."""
    trimmed = name.strip().strip(".").casefold()
    bare = _DECORATION.sub("", trimmed).strip(" .")
    match = _SITE.fullmatch(bare)
    if match is None or match[1] not in _ROW_SPELLING:
        return None
    return _ROW_SPELLING[match[1]], match[2]


def place(name: str) -> Site | None:
    """The site that a name stands for. None for a name outside the 10-05 system."""
    parts = _split_site(name)
    if parts is None:
        return None
    row, rest = parts
    return Site(row, 0 if rest == "z" else int(rest.rstrip("h")))


def standard_name(name: str) -> str:
    """`C3..`, `EEG C3-REF` and `c3` give `C3`. A name outside the 10-05 system is only trimmed."""
    parts = _split_site(name)
    return "".join(parts) if parts else name.strip()


def standard_names(names: Sequence[str]) -> list[str]:
    """Distinct standard names. Two channels at one site (`C3-A1`, `C3-A2`) keep their own."""
    standard = [standard_name(name) for name in names]
    counts = Counter(standard)
    seen: Counter[str] = Counter()
    result = []
    for name, short in zip(names, standard, strict=True):
        chosen = short if counts[short] == 1 else name.strip()
        seen[chosen] += 1
        result.append(chosen if seen[chosen] == 1 else f"{chosen} #{seen[chosen]}")
    return result


def numbered_names(count: int) -> list[str]:
    """`ch1`, `ch2` and so on: what channels without names are called."""
    return [f"ch{number}" for number in range(1, count + 1)]


def is_trigger(name: str) -> bool:
    """Whether the name is that of a channel of event codes, such as `STI 014` or `Status`."""
    return bool(_TRIGGER.search(name.casefold()))


def is_status(name: str) -> bool:
    """Whether the name is that of a device's own report, such as `Battery` or `POW.F3.Alpha`."""
    spaced = re.sub(r"(?<=[a-z])(?=[A-Z])", " ", name)  # `BatteryLevel` is two words
    return bool(_STATUS.search(name.casefold()) or _STATUS.search(spaced.casefold()))


def is_eeg(name: str) -> bool:
    """False for a name that tells of another signal, such as `EOG:ch01`, `ECG` or `Accel X`."""
    if any(kind.search(name.casefold()) for kind in (_SENSOR, _MOTION, _SPARE_INPUT)):
        return False
    return not (is_status(name) or is_trigger(name))


def may_hold_cues(name: str) -> bool:
    """False for an electrode, a motion sensor or a device's own report, whatever it holds."""
    return not (place(name) or is_status(name) or _MOTION.search(name.casefold()))


def pick(names: Sequence[str], wanted: str | Sequence[str]) -> list[int]:
    """Indices into `names` of a named set, or of listed channels in the order listed."""
    if wanted == "all":
        return list(range(len(names)))
    if isinstance(wanted, str):
        return _pick_region(names, wanted)
    return _pick_listed(names, wanted)


def _pick_region(names: Sequence[str], region_name: str) -> list[int]:
    """The indices of the channels in a region of the scalp."""
    if region_name not in _REGIONS:
        raise InputError(unknown("channel set", region_name, CHANNEL_SETS))
    region = _REGIONS[region_name]
    found = []
    for index, name in enumerate(names):
        site = place(name)
        if site and site.row in region.rows and site.number <= region.largest_number:
            found.append(index)
    if len(found) < 2:
        raise InputError(
            f"the channel set {region_name!r} needs two or more channels with 10-05 names "
            f"in the rows {', '.join(sorted(region.rows))}"
        )
    return found


def _pick_listed(names: Sequence[str], wanted: Sequence[str]) -> list[int]:
    """The index of each wanted channel: by its exact name, or else by its standard one."""
    index_of = {standard_name(name).casefold(): i for i, name in enumerate(names)}
    index_of.update({name: i for i, name in enumerate(names)})
    keys = [name if name in index_of else standard_name(name).casefold() for name in wanted]
    missing = [name for name, key in zip(wanted, keys, strict=True) if key not in index_of]
    if missing:
        raise InputError(f"missing channels: {', '.join(missing)}. Found: {', '.join(names)}")
    return [index_of[key] for key in keys]
