"""A whole sweep's results: a few numbers for each subject and method, and their means."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from statistics import fmean, stdev

from bcisearch.analysis.chance import are_unequal, chance_level
from bcisearch.maths.metrics import ACCURACY, BALANCED_ACCURACY, METRICS
from bcisearch.results.outcome import Missing, Score
from bcisearch.results.subject import Subject, summarise_subject
from bcisearch.spec.reserved import BEST
from bcisearch.store.manifest import Manifest
from bcisearch.store.reader import Store


@dataclass(frozen=True)
class CohortMean:
    """One score over the people of a sweep."""

    by_person: dict[str, float]
    """Of those who have the score."""
    lacking: dict[str, Missing]
    """The subjects whose data was used but who have no score, with the reason."""
    n_people: int
    """All of them, the skipped too."""

    @property
    def n(self) -> int:
        return len(self.by_person)

    @property
    def mean(self) -> float | None:
        return fmean(self.by_person.values()) if self.by_person else None

    @property
    def sd(self) -> float | None:
        return stdev(self.by_person.values()) if self.n > 1 else None

    @property
    def comparable_mean(self) -> float | None:
        """The mean, unless it leaves out a subject whom another method's mean might count."""
        return None if self.lacking else self.mean


@dataclass(frozen=True)
class Summary:
    """A sweep's results, finished or not."""

    metric: str
    """The search's."""
    methods: list[str]
    """The spec's."""
    pooled: list[str]
    """`best`, and perhaps `ensemble`."""
    baseline: str
    """The method that the others are compared with."""
    subjects: list[Subject]
    """By name, the skipped ones too."""

    @property
    def columns(self) -> list[str]:
        """All that has a score, in the order of the tables."""
        return [*self.pooled, *self.methods]

    @property
    def compared(self) -> list[str]:
        """The columns that differ from each other. With one method, `best` is that method."""
        if len(self.methods) > 1:
            return self.columns
        return [method for method in self.columns if method != BEST]

    @property
    def usable(self) -> list[Subject]:
        """The subjects that were not skipped."""
        return [subject for subject in self.subjects if subject.skipped is None]

    @property
    def people(self) -> dict[str, list[Subject]]:
        """Each person's subjects, of which there are several under `data.each_session`."""
        found: dict[str, list[Subject]] = {}
        for subject in self.subjects:
            found.setdefault(subject.person, []).append(subject)
        return found

    @property
    def each_session(self) -> bool:
        return any(subject.person != subject.name for subject in self.subjects)

    @property
    def unequal(self) -> bool:
        """Whether accuracy misleads for any subject, as all or its tested classes are unequal."""
        return any(are_unequal(s.counts) or are_unequal(s.tested_counts) for s in self.usable)

    @property
    def metrics(self) -> list[str]:
        """Those worth showing. Of equal classes, the balanced accuracy repeats the accuracy."""
        if self.unequal or self.metric == BALANCED_ACCURACY.name:
            return list(METRICS)
        return [name for name in METRICS if name != BALANCED_ACCURACY.name]

    @property
    def n_units(self) -> int:
        """The number of pairs of a subject and one of the spec's methods."""
        return len(self.usable) * len(self.methods)

    @property
    def finished_units(self) -> int:
        count = 0
        for subject in self.usable:
            count += sum(subject.outcomes[method].finished for method in self.methods)
        return count

    def mean(self, method: str, metric: str = ACCURACY.name) -> CohortMean:
        """A method's nested score over the cohort."""
        return self.over_people(lambda subject: subject.outcomes[method].nested[metric])

    def tuned_mean(self, method: str) -> CohortMean:
        """A method's tuned score over the cohort."""
        return self.over_people(lambda subject: subject.outcomes[method].tuned)

    def scores(self, method: str, metric: str) -> dict[str, float]:
        """A method's nested score by person, for those who have one."""
        return self.mean(method, metric).by_person

    def compared_scores(self) -> Mapping[str, Mapping[str, float]]:
        """What the paired tests compare: by method and person, in the search's metric."""
        return {method: self.scores(method, self.metric) for method in self.compared}

    def chance_level(self, metric: str) -> float:
        """What a decoder without information can score on average, as a mean over people."""
        levels = self.over_people(lambda s: chance_level(METRICS[metric], s.tested_counts))
        return fmean(levels.by_person.values())

    def over_people(self, score_of: Callable[[Subject], Score]) -> CohortMean:
        """The one rule by which subjects become a cohort.

        A person's sessions are not independent, so they are averaged first and count once. A
        skipped session is missing for every method alike, and the person's others still count.
        A session that lacks this score leaves its person out, as it may have been the hard one.
        """
        people = self.people
        by_person, lacking = {}, {}
        for person, subjects in people.items():
            usable = [subject for subject in subjects if subject.skipped is None]
            numbers = []
            for subject in usable:
                score = score_of(subject)
                if isinstance(score, Missing):
                    lacking[subject.name] = score
                else:
                    numbers.append(score)
            if numbers and len(numbers) == len(usable):
                by_person[person] = fmean(numbers)
        return CohortMean(by_person, lacking, len(people))


def _baseline(manifest: Manifest) -> str:
    """The first method that is plain CSP, or else the first."""
    for subject in manifest.subjects.values():
        for name, plan in subject.methods.items():
            if plan.family == "csp":
                return name
    return next(iter(manifest.spec.methods))


def summarise(store: Store, read: Callable[[Store, str], Subject] = summarise_subject) -> Summary:
    """A sweep's results. Only one subject's studies are in memory at a time.

    A caller that has read some subjects already, or must show progress, gives its own `read`.
    """
    manifest = store.manifest
    names = sorted({*manifest.subjects, *manifest.skipped})
    return Summary(
        metric=manifest.spec.search.metric,
        methods=list(manifest.spec.methods),
        pooled=store.pooled,
        baseline=_baseline(manifest),
        subjects=[read(store, name) for name in names],
    )
