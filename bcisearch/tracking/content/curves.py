"""The run that shows one method along one curve."""

from bcisearch.results.curves import MEANINGS, MEASURES, Curve
from bcisearch.results.outcome import number
from bcisearch.tracking.content.descriptions import DESCRIPTION_TAG
from bcisearch.tracking.content.parts import add_table, base_tags, new_run, rounded, run_name
from bcisearch.tracking.content.runs import ROOT, Run


def _add_subjects(run: Run, curve: Curve, method: str) -> None:
    rows = []
    for results in curve.points:
        for name, subject in results.subjects.items():
            scores = [rounded(number(subject.scores[method][measure])) for measure in MEASURES]
            rows.append([results.point.value, name, *scores, subject.notes.get(method, "")])
    add_table(run, "points.json", [curve.name, "subject", *MEASURES, "note"], rows)


def curve_run(curve: Curve, method: str, pause: float) -> Run:
    """The cohort's mean at each point, as the steps of metrics such as `by_epochs.accuracy`."""
    # MLflow's steps are whole numbers.
    steps_a_unit = 1000 if curve.name == "seconds" else 1
    step_meaning = "Milliseconds after the cue" if steps_a_unit > 1 else MEANINGS[curve.name]
    tags = base_tags("curve", None, method, None) | {"curve": curve.name}
    tags[DESCRIPTION_TAG] = (
        f"The mean nested scores along the curve `{curve.name}`. A metric's step is the point: "
        f"{step_meaning.lower()}. Every point is a search of its own, scored on the same test "
        f"epochs. The bits a minute assume a pause of {pause:g} s."
    )
    outcomes = [subject.outcomes[method] for subject in curve.summary.usable]
    start = min(outcome.started for outcome in outcomes)
    end = max(outcome.ended for outcome in outcomes)
    run = new_run(ROOT, None, run_name(f"curve {curve.name}", method), start, end, tags)
    for measure in MEASURES:
        for value, mean in zip(curve.values, curve.means(method, measure), strict=True):
            step = round(value * steps_a_unit)
            run.measure({f"by_{curve.name}.{measure}": mean.comparable_mean}, step)
    _add_subjects(run, curve, method)
    return run
