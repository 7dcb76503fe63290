"""Channel names: their standard spelling, and sets of them by scalp region."""

import re
from collections import Counter
from collections.abc import Sequence

from bcisearch.errors import InputError, unknown

_ROWS = (
    "Fp AFp AF AFF F FFC FFT FC FT FCC FTT C T CCP TTP CP TP CPP TPP P PPO PO POO O OI I N "
    "FAF CFC PCP OPO A M"  # the first four are the Berlin BCI's names for rows of the 10-05 system
)
_ROW_SPELLING = {row.casefold(): row for row in _ROWS.split()}
_SITE = re.compile(r"([a-z]+?)(z|(?:10|[1-9])h?)")
_DECORATION = re.compile(r"^(eeg|raw)[\s:_-]*|[\s:_-]+(ref|le|re|avg|ar|car|[am][12]|a1a2)$")
_OTHER_SIGNAL = re.compile(
    r"(?<![a-z])([hvlr]?eog[hvlr]?|[hv]eo|ecg|ekg|emg|exg(?! channel)|eda|gsr|ppg|resp|pulse|spo2"
    r"|respiration|temp(erature)?|acc(el(erometer)?)?[xyz]?|gyro?(scope)?[xyz]?|aux|misc|analog"
    r"|digital|other|photic|mag(netometer)?[xyz]?|optics|heart)(?![a-z])"
)
_STATUS = re.compile(
    r"(?<![a-z])(battery|counter|validation|interpolated|impedance|resistance|(raw)?cq|quality|packet"
    r"|package|sample|sampling|index|not used|unused|reserved|hsi|headbandon|time ?stamp|fw ?buffer"
    r"|(delta|theta|alpha|beta|gamma)[hl]?|mellow|concentration|attention|meditation)(?![a-z])"
    r"|^(eq|mot|pow|pm|mc|fe)[._]|^marker ?type$"
)
_TRIGGER = re.compile(
    r"(?<![a-z])(sti|stim(ulus)?|status|trig(ger)?s?|trg|mark(er)?s?|mrk|events?)(?![a-z])"
    r"|^(eeg.)?marker ?(value ?int|hardware)$"
)

# Rows from front to back, and the largest site number (distance from the midline).
_REGIONS = {"motor": ({"FC", "FCC", "CFC", "C", "CCP", "CP"}, 6)}
CHANNEL_SETS = ("all", *_REGIONS)


def _site(name: str) -> tuple[str, str] | None:
    bare = _DECORATION.sub("", name.strip().strip(".").casefold()).strip(" .")
    match = _SITE.fullmatch(bare)
    if match is None or match[1] not in _ROW_SPELLING:
        return None
    return _ROW_SPELLING[match[1]], match[2]


def standard_name(name: str) -> str:
    """`C3..`, `EEG C3-REF` and `c3` give `C3`. A name outside the 10-05 system is only trimmed."""
    site = _site(name)
    return "".join(site) if site else name.strip()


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


def is_trigger(name: str) -> bool:
    """Whether the name is that of a channel of event codes, such as `STI 014` or `Status`."""
    return bool(_TRIGGER.search(name.casefold()))


def is_eeg(name: str) -> bool:
    """False for a name that tells of another signal, such as `EOG:ch01`, `ECG` or `Accel X`."""
    return not (_OTHER_SIGNAL.search(name.casefold()) or is_status(name) or is_trigger(name))


def is_status(name: str) -> bool:
    """Whether the name is that of a device's own report, such as `Battery` or `POW.F3.Alpha`."""
    spaced = re.sub(r"(?<=[a-z])(?=[A-Z])", " ", name)
    return any(_STATUS.search(text.casefold()) for text in (name, spaced))


def place(name: str) -> tuple[str, int] | None:
    """The row, and the site's number: 0 on the midline, odd on the left, even on the right."""
    site = _site(name)
    return site and (site[0], 0 if site[1] == "z" else int(site[1].rstrip("h")))


def pick(names: Sequence[str], wanted: str | Sequence[str]) -> list[int]:
    """Indices into `names` of a named set, or of listed channels in the order listed."""
    if wanted == "all":
        return list(range(len(names)))
    if isinstance(wanted, str):
        if wanted not in _REGIONS:
            raise InputError(unknown("channel set", wanted, CHANNEL_SETS))
        rows, widest = _REGIONS[wanted]
        found = [
            i for i, at in enumerate(map(place, names)) if at and at[0] in rows and at[1] <= widest
        ]
        if len(found) < 2:
            raise InputError(
                f"the channel set {wanted!r} needs two or more channels with 10-05 names "
                f"in the rows {', '.join(sorted(rows))}"
            )
        return found
    index = {standard_name(name).casefold(): i for i, name in enumerate(names)}
    index.update({name: i for i, name in enumerate(names)})
    keys = [name if name in index else standard_name(name).casefold() for name in wanted]
    missing = [name for name, key in zip(wanted, keys, strict=True) if key not in index]
    if missing:
        raise InputError(f"missing channels: {', '.join(missing)}. Found: {', '.join(names)}")
    return [index[key] for key in keys]
