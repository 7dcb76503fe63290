"""The `before_cue` check: can the class be decoded when nothing has been imagined yet?"""

from collections.abc import Sequence
from dataclasses import replace

from bcisearch.analysis.chance import are_unequal, balanced_threshold, reaches
from bcisearch.analysis.permutation import UNFINISHED
from bcisearch.eeg.assignment import Assignment
from bcisearch.search.records import Check
from bcisearch.search.rerun_records import BeforeCueRecord, RerunRecord

NAME = "before_cue"
# The binomial test passes too many cross-validated scores, and a false alarm here is costly.
_ALPHA = 0.01


def usable_record(records: Sequence[RerunRecord], assignment: Assignment) -> BeforeCueRecord | None:
    """The last search before the cue, unless there is none that can be judged.

    Release 0.2 kept only the accuracy, which will do for equal classes of independent epochs.
    """
    stored = [record for record in records if isinstance(record, BeforeCueRecord)]
    if not stored:
        return None
    record = stored[-1]
    if record.skipped or record.balanced_accuracy is not None:
        return record
    if min(record.counts) == 0 or are_unequal(record.counts) or not assignment.is_by_epoch:
        return None
    return replace(record, balanced_accuracy=record.accuracy, units=record.counts)


def before_cue_check(record: BeforeCueRecord | None, folds_are_shuffled: bool) -> Check:
    """Its value is the nested balanced accuracy on the signal that precedes the cues.

    The accuracy would hide a confound between unequal classes: a read-out that weighs the classes
    equally can tell them apart well, and still be right less often than the largest one's share.
    """
    if record is None:
        return Check(NAME, "skipped", None, UNFINISHED)
    if record.balanced_accuracy is None:
        return Check(NAME, "skipped", None, record.skipped or UNFINISHED)
    score, where = record.balanced_accuracy, f"the {record.seconds:.2g} s before the cue"

    by_epoch = balanced_threshold(record.counts, _ALPHA)
    if by_epoch is None:
        return Check(NAME, "skipped", None, "Too few epochs were tested to rule out chance.")
    if not reaches(score, by_epoch):
        return Check(NAME, "pass", score, f"The class cannot be told from {where}.")
    # Under shuffled folds, blocks that can be recognised lift the sweep's own score too.
    if folds_are_shuffled or reaches(score, balanced_threshold(record.units, _ALPHA)):
        detail = (
            f"The same search tells the class from {where}, when nothing was imagined yet. Check "
            "that the markers are not late and that the next cue could not be guessed. If both "
            "hold, the model is reading drift or the previous cue, and its score is not evidence "
            "of imagery."
        )
        return Check(NAME, "warn", score, detail)
    detail = (
        f"The same search scores {score:.0%} on {where}. The classes came in too few blocks, files "
        "or cues to tell whether that is luck or a confound."
    )
    return Check(NAME, "skipped", score, detail)
