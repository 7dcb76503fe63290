"""Find a sweep's figure by its name, subject and method."""

from dataclasses import replace
from functools import cached_property

from bcisearch.errors import InputError, unknown
from bcisearch.figures import maps
from bcisearch.figures.catalogue import OF_COHORT, OF_SUBJECT, TITLES
from bcisearch.figures.cohort import CohortInputs
from bcisearch.figures.inputs import SubjectInputs
from bcisearch.figures.plot import NotAvailable, Plot
from bcisearch.figures.stored import subject_inputs
from bcisearch.report.cohort import cohort_inputs
from bcisearch.results.summary import summarise
from bcisearch.store.reader import Store
from bcisearch.text.formatting import listed

_MOST_NAMED = 10


class Plots:
    """The figures of one method, on one subject or on all. It reads the folder as it is now."""

    def __init__(self, store: Store, subject: str | None, method: str) -> None:
        subjects = list(store.manifest.subjects)
        if subject is not None and subject not in subjects:
            raise InputError(unknown("subject", subject, subjects))
        methods = [*store.pooled, *store.manifest.spec.methods]
        if method not in methods:
            raise InputError(unknown("method", method, methods))
        self._store, self._subject, self._method = store, subject, method
        self._subjects = subjects if subject is None else [subject]

    @cached_property
    def _cohort(self) -> CohortInputs:
        inputs = cohort_inputs(self._store, summarise(self._store))
        return replace(inputs, subject=self._subject, method=self._method)

    def _inputs(self, subject: str) -> SubjectInputs | None:
        """What a subject's figures are drawn from; None until the method has finished on it."""
        results = self._store.results(subject).get(self._method)
        return None if results is None else subject_inputs(self._store, results)

    def _of_subjects(self, name: str) -> Plot:
        if len(self._subjects) == 1:
            inputs = self._inputs(self._subjects[0])
            if inputs is None:
                raise NotAvailable("the method has not finished")
            return OF_SUBJECT[name].plot(inputs)
        if name == "patterns":
            found = {subject: self._inputs(subject) for subject in self._subjects}
            finished = {subject: inputs for subject, inputs in found.items() if inputs is not None}
            if not finished:
                raise NotAvailable("the method has not finished on any subject")
            return maps.cohort_patterns(finished)
        named = self._subjects[:_MOST_NAMED]
        if len(self._subjects) > _MOST_NAMED:
            named.append("others")
        raise InputError(f"{name} is a figure of one subject. Name one of {listed(named)}")

    def get(self, name: str) -> Plot:
        """The figure of this name. Raises an InputError that says why, if there is none."""
        if name not in TITLES:
            raise InputError(unknown("figure", name, TITLES))
        try:
            if name in OF_COHORT:
                return OF_COHORT[name].plot(self._cohort)
            return self._of_subjects(name)
        except NotAvailable as reason:
            of = "" if name in OF_COHORT else f" of {self._method}"
            if self._subject is not None:
                of += f" for {self._subject}"
            raise InputError(f"there is no figure {name!r}{of}, because {reason}") from None

    def names(self) -> list[str]:
        """The figures that can be drawn, for at least one of the subjects."""
        found = {name for name, kind in OF_COHORT.items() if kind.applies_to(self._cohort)}
        for subject in self._subjects:
            inputs = self._inputs(subject)
            for name, kind in OF_SUBJECT.items():
                if inputs is not None and name not in found and kind.applies_to(inputs):
                    found.add(name)
        return [name for name in TITLES if name in found]
