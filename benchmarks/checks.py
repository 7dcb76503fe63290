"""How often the checks `order` and `source` find a planted confound, and what they cost."""

import time
from dataclasses import replace
from pathlib import Path
from typing import Any

import bcisearch
from bcisearch.analysis.checks import Verdicts, judge, subject_checks
from bcisearch.analysis.origins import measured_origins
from bcisearch.data.subjects import subject_loaders
from bcisearch.eeg.epochs import EpochSet
from bcisearch.spec import DataSpec
from bcisearch.store.reader import Store
from benchmarks.common import physionet, show
from benchmarks.recordings import LEFT_RIGHT, locate, twelve_sets

SEEDS = range(100, 160)  # the thresholds were set on seeds below 40
LIFT = 0.1
CV = {"outer": "1x5", "inner": "1x3"}
CSP = {"channels": ["motor", "all"], "t1": 0.5, "r": [1, 2, 3], "shrinkage": 0.02}
BANDS = [[7, 30], [8, 13], [13, 30]]
NARROW = {"cv": CV, "methods": {"csp": CSP | {"band": BANDS}}}
WIDE = {"cv": CV, "methods": {"csp": CSP | {"band": [*BANDS, [1, 8], [30, 60]]}}}
CONFOUNDS: dict[str, tuple[dict[str, Any], dict[str, Any]]] = {
    "drift, 3 blocks a class": (NARROW, {"drift": 2.0, "blocks": 3}),
    "glances": (WIDE, {"eyes": 1.0}),
    "muscle": (WIDE, {"muscle": 0.6}),
    "muscle, searched within 7-30 Hz": (NARROW, {"muscle": 0.6}),
}
RIM = ["Fp1", "Fp2", "AF7", "AF8", "F7", "F8", "T7", "T8"]


def judged(folder: Path, spec: dict[str, Any], data: dict[str, EpochSet]) -> dict[str, Verdicts]:
    bcisearch.run(spec, folder, data=data, tracking_uri="none", quiet=True, workers=1)
    store = Store(folder)
    return {name: judge(store, name) for name in data}


def _score(verdicts: Verdicts) -> float:
    return verdicts.chance.score if verdicts.chance else 0.0


def _is_above(verdicts: Verdicts) -> bool:
    return bool(verdicts.chance and verdicts.chance.above)


def _warned(found: list[Verdicts]) -> str:
    return f"{sum(bool(verdicts.warnings) for verdicts in found)} of {len(found)}"


def _lifted(found: list[Verdicts], clean: list[Verdicts]) -> list[Verdicts]:
    pairs = zip(found, clean, strict=True)
    return [v for v, own in pairs if _is_above(v) and _score(v) >= _score(own) + LIFT - 1e-9]


def _sweep(folder: Path, spec: dict[str, Any], seeds: range, **planted: Any) -> list[Verdicts]:
    data = {f"s{k}": bcisearch.simulate(k, duration=3.0, **planted)[0] for k in seeds}
    return list(judged(folder, spec, data).values())


def simulated(folder: Path) -> None:
    print(f"Simulated subjects that get a warning. Lifted: by {100 * LIFT:g} points or more")
    clean = _sweep(folder / "clean", WIDE, SEEDS)
    show("  clean", _warned(clean))
    small = _sweep(folder / "small", NARROW, SEEDS, channels=64, n_epochs=45)
    show("  clean, with 45 epochs of 64 channels", _warned(small))
    for k, (name, (spec, planted)) in enumerate(CONFOUNDS.items()):
        found = _sweep(folder / f"confound{k}", spec, SEEDS, **planted)
        show(f"  lifted by {name}", _warned(_lifted(found, clean)))


def four_classes(folder: Path) -> None:
    size: dict[str, Any] = {"classes": 4, "n_epochs": 96}
    clean = _sweep(folder / "four", WIDE, SEEDS[:30], **size)
    show("  four classes, clean", _warned(clean))
    tense = _sweep(folder / "tense", WIDE, SEEDS[:30], muscle=0.6, **size)
    show("  four classes, lifted by muscle", _warned(_lifted(tense, clean)))


def _rests() -> dict[str, EpochSet]:
    """The rests of run 04 as "left", and those of run 12 as "right"."""
    files = [LEFT_RIGHT["files"][0], LEFT_RIGHT["files"][2]]
    data = DataSpec(**LEFT_RIGHT | {"files": files, "classes": {"left": "T0", "right": "T1"}})
    found = {}
    for name, load in subject_loaders(data, locate("data"), None).items():
        e = load()
        rest, file = e.y == 0, e.file_index[e.y == 0]
        found[name] = replace(e, X=e.X[rest], y=file, file_index=file, onsets=e.onsets[rest])
    return found


def _list(found: dict[str, Verdicts]) -> None:
    for name, verdicts in found.items():
        order, source = verdicts.checks[:2]
        told = source.detail.split(" from ")[1].split(",")[0] if source.value else ""
        show(
            f"  {name}: {_score(verdicts):.1%}{'' if _is_above(verdicts) else ', at chance'}",
            f"order {order.verdict}, source {source.verdict}"
            + f" ({source.value}: {told})" * bool(told),
        )


def _cost(store: Store, sets: dict[str, EpochSet]) -> float:
    """Over the search's. The tables, the page, MLflow and the terminal each ask for the checks."""
    start = time.process_time()
    for name, epochs in sets.items():
        for method in store.manifest.subjects[name].methods:
            measured_origins(store.model(store.results(name)[method].final).describe(), epochs)
        for _ in range(4):
            subject_checks(store, name)
    spent, results = time.process_time() - start, map(store.result, store.manifest.study_ids())
    return spent / sum(result.method_seconds for result in results if result)


def real(folder: Path) -> None:
    sets, cv = twelve_sets(), {"cv": "1x5"}
    print("The rests of two runs, called left and right, under default")
    _list(judged(folder / "rests", cv, _rests()))
    print("Left and right on eight channels of the forehead and temples")
    rim = {"csp": {"channels": [RIM], "band": [[0.5, 4], [1, 8], [30, 70]], "r": [1, 2, 3]}}
    hands = {name: epochs for name, epochs in sets.items() if "hands" in name}
    _list(judged(folder / "rim", cv | {"methods": rim}, hands))
    print("The twelve sets under default")
    _list(judged(folder / "twelve", cv, sets))
    show(
        "the two checks' share of that search's CPU time",
        f"{_cost(Store(folder / 'twelve'), sets):.1%}",
    )


def main(folder: Path) -> None:
    simulated(folder)
    four_classes(folder)
    if physionet():
        real(folder)
