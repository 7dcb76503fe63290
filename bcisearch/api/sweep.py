"""A sweep folder, as Python users meet it.

pandas, the exports, the report and MLflow are imported late, so that opening a sweep is quick.
"""

import warnings
from collections.abc import Callable, Iterable, Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Any

from bcisearch.api.given import Given
from bcisearch.errors import InputError, unknown
from bcisearch.results import tables
from bcisearch.results.curves import read_curves
from bcisearch.results.summary import summarise
from bcisearch.search.records import StudyResult
from bcisearch.spec.curves import Point
from bcisearch.spec.reserved import BEST
from bcisearch.store.journal import optuna_study
from bcisearch.store.reader import MethodResults, Store
from bcisearch.store.writer import is_locked, locked

if TYPE_CHECKING:
    import optuna
    import pandas as pd
    from matplotlib.figure import Figure

    from bcisearch.api.plotting import Plots
    from bcisearch.methods import Family
    from bcisearch.methods.ensemble import Ensemble
    from bcisearch.report.notebook import InlineReport


def _frame(rows: Iterable[Any], columns: Sequence[str] | None = None) -> "pd.DataFrame":
    import pandas as pd

    return pd.DataFrame(list(rows), columns=columns)


def _table(table: tables.Rows) -> "pd.DataFrame":
    return _frame(table, table.columns)


def _warn(message: str) -> None:
    warnings.warn(message, stacklevel=4)


class Sweep:
    """The results in a sweep folder, finished or not. A method appears once its studies have.

    Parameters
    ----------
    path
        The folder that `run` wrote.

    Examples
    --------
    >>> import bcisearch
    >>> epochs, _ = bcisearch.simulate(0, channels=8)
    >>> sweep = bcisearch.run({"cv": "1x3", "space": "quick"}, "sweep", data=epochs, quiet=True)
    >>> list(sweep.summary.method)
    ['best', 'csp']
    >>> list(sweep.checks.check)
    ['order', 'source', 'before_cue', 'permutation']
    """

    def __init__(self, path: str | Path) -> None:
        self._store = Store(path)
        self._given = Given()

    def __repr__(self) -> str:
        return f"<Sweep {self._store.manifest.spec.name!r} in {self.path}>"

    def _repr_html_(self) -> str:
        """What a notebook shows: the scores and their verdicts."""
        from bcisearch.report.notebook import sweep_html  # late: it loads the report's libraries

        return sweep_html(self._store)

    @property
    def path(self) -> Path:
        """The folder."""
        return self._store.path

    @property
    def spec(self) -> dict[str, Any]:
        """The spec with every key filled in, and the space written out under `methods`."""
        return self._store.manifest.spec.model_dump(mode="json")

    @property
    def subjects(self) -> list[str]:
        """Those that could be read."""
        return list(self._store.manifest.subjects)

    @property
    def methods(self) -> list[str]:
        """The methods' names, in the spec's order, without `best` and `ensemble`."""
        return list(self._store.manifest.spec.methods)

    @property
    def running(self) -> bool:
        """Whether a `run` is at work in the folder now."""
        return is_locked(self.path)

    @property
    def scores(self) -> "pd.DataFrame":
        """As scores.csv: a row for each outer fold."""
        return _table(tables.scores_table(self._store))

    @property
    def predictions(self) -> "pd.DataFrame":
        """As predictions.csv: a row for each outer-test epoch."""
        return _table(tables.predictions_table(self._store))

    @property
    def summary(self) -> "pd.DataFrame":
        """As summary.csv: a row for each subject and method, with that score's verdicts."""
        return _table(tables.summary_table(summarise(self._store)))

    @property
    def checks(self) -> "pd.DataFrame":
        """As checks.csv: the checks of `best`, a row for each subject and check."""
        return _table(tables.checks_table(summarise(self._store)))

    @property
    def curves(self) -> "pd.DataFrame":
        """As curves.csv: a row for each point of a curve, subject and method."""
        curves = read_curves(self._store, summarise(self._store)).values()
        return _table(tables.curves_table(curves, self._store.manifest.spec.curves.pause))

    def status(self) -> dict[str, int]:
        """The numbers of `studies`, of those `finished`, and of those that `failed`."""
        results = [self._store.result(study) for study in self._store.manifest.study_ids()]
        finished = [result for result in results if result is not None]
        failed = sum(result.error is not None for result in finished)
        return {"studies": len(results), "finished": len(finished), "failed": failed}

    def trials(self, subject: str, method: str) -> "pd.DataFrame":
        """Every trial of a method's studies. The final study has no repeat and no fold."""
        results = self._results(subject, method)
        return _frame(
            {"repeat": study.repeat, "fold": study.fold, "number": number, **vars(trial)}
            for study in (*results.folds, results.final)
            for number, trial in enumerate(self._store.trials(study))
        )

    def study(
        self, subject: str, method: str, fold: str | int | tuple[int, int] = "final"
    ) -> "optuna.Study":
        """One study as an `optuna.Study`, for `optuna.visualization` and `optuna.importance`.

        `fold` is `"final"`, the number of an outer fold counted through all repeats, or a pair of
        repeat and fold. Under `best`, it is the study of the method that was chosen there.
        """
        results = self._results(subject, method)
        studies: dict[Any, StudyResult] = {"final": results.final}
        for number, result in enumerate(results.folds):
            studies[number] = studies[result.repeat, result.fold] = result
        key = tuple(fold) if isinstance(fold, list) else fold
        if key not in studies:
            raise InputError(
                f'fold must be "final", a number from 0 to {len(results.folds) - 1}, or a pair of '
                f"repeat and fold, not {fold!r}"
            )
        plans = self._store.manifest.subjects[subject].methods
        result = studies[key]
        if result.method not in plans:
            raise InputError(f"{method} has no study of its own. Name one of {self.methods}")
        return optuna_study(self._store, result, plans[result.method])

    def model(self, subject: str, method: str = BEST) -> "Family | Ensemble":
        """The chosen configuration, or the ensemble, fitted on all the subject's epochs."""
        final = self._results(subject, method).final
        pooled = method in self._store.pooled[1:] and not final.error
        used = [study for study, *_ in self._store.members(subject)] if pooled else [final]
        plans = self._store.manifest.subjects[subject].methods
        if own := [s.method for s in used if s.method in plans and plans[s.method].digest]:
            raise InputError(
                f"{own[0]} is your own estimator, which a sweep does not store fitted. "
                "Export it, and fit it with bcisearch.refit"
            )
        return self._store.ensemble(subject) if pooled else self._store.model(final)

    def plots(self, subject: str | None = None, method: str = BEST) -> list[str]:
        """The names of the figures that `plot` can draw: for `subject`, or else for any subject."""
        return self._plots(subject, method).names()

    def plot(
        self, name: str, subject: str | None = None, method: str = BEST, *, ax: Any = None
    ) -> "Figure":
        """Draw a figure from the folder alone, in the current Matplotlib style.

        Parameters
        ----------
        name
            One of `plots()`.
        subject
            Needed for a figure of one subject, if the sweep has several. Without it, `patterns`
            shows every subject's leading ones.
        method
            Whose model and search to show: a method of the spec, `best` or `ensemble`.
        ax
            Matplotlib's Axes to draw in; for a figure of several panels, a list with one for each.

        Examples
        --------
        >>> import bcisearch
        >>> epochs, _ = bcisearch.simulate(0, channels=8)
        >>> sweep = bcisearch.run({"cv": "1x3", "space": "quick"}, "sweep", data=epochs, quiet=True)
        >>> sweep.plot("patterns").savefig("patterns.pdf")
        """
        from bcisearch.figures.rendering import render  # late: it loads Matplotlib

        return render(self._plots(subject, method).get(name), ax)

    def caption(self, name: str, subject: str | None = None, method: str = BEST) -> str:
        """What a reader must know of that figure, which itself has no title."""
        return self._plots(subject, method).get(name).caption

    def _plots(self, subject: str | None, method: str) -> "Plots":
        from bcisearch.api.plotting import Plots  # late: reading tables does not need SciPy

        return Plots(self._store, subject, method)

    def export(
        self,
        out: str | Path,
        *,
        method: str | None = None,
        point: str | None = None,
        register: bool = False,
        pickle: bool = False,
        data: Any = None,
        estimator: Any = None,
        objects: Sequence[Any] = (),
        tracking_uri: str | None = None,
        warn: Callable[[str], None] = _warn,
    ) -> dict[str, Path]:
        """Write each subject's best config and model, or `method`'s. Returns their folders.

        Under `cv.outer: subjects` there is one model, `cohort`. A `point` such as `"epochs=10"`
        gives the models of that point of a curve.
        With `register`, each also becomes a version of a model in MLflow's registry.

        With `pickle`, an estimator of your own is fitted and stored. That imports and runs what
        the sweep names. `data`, `estimator` and `objects` are then as for `refit`, and by default
        what `run` was given.
        """
        from bcisearch.export.pickling import add_pickle
        from bcisearch.export.writing import export_sweep

        store = self._store if point is None else self._store.at(Point.parse(point))
        written = export_sweep(store, Path(out).expanduser(), method, warn)
        if pickle:
            given_estimators, given_objects = self._given.code()
            data = self._given.data if data is None else data
            estimator = given_estimators if estimator is None else estimator
            for folder in written.values():
                add_pickle(folder, data, estimator, [*objects, *given_objects])
        if register:
            from bcisearch.tracking import register_models

            register_models(self.path, written, tracking_uri)
        return written

    def report(
        self, *, tracking_uri: str | None = None, warn: Callable[[str], None] = _warn
    ) -> Path:
        """Rewrite the tables and report.html, and bring MLflow up to date. Returns the report."""
        from bcisearch.report import write_derived
        from bcisearch.tracking import Tracker

        with locked(self.path):
            uri = tracking_uri or self._store.manifest.tracking_uri
            with Tracker(self.path, uri, warn) as tracker:
                write_derived(self._store)
                tracker.finish()
        return self.path / "report.html"

    def show_report(self, height: int = 800) -> "InlineReport":
        """The report, for a notebook to show in a frame that is `height` pixels high."""
        from bcisearch.report.notebook import InlineReport  # late, as in `_repr_html_`

        path = self.path / "report.html"
        if not path.is_file():
            self.report(tracking_uri="none")
        return InlineReport(path, height)

    def ui(self, *, port: int | None = None, browser: bool = True) -> None:
        """Serve MLflow on 127.0.0.1 at this sweep's leaderboard, until interrupted."""
        from bcisearch.tracking import serve

        serve(self.path, port, browser)

    def _results(self, subject: str, method: str) -> MethodResults:
        if subject not in self.subjects:
            raise InputError(unknown("subject", subject, self.subjects))
        if method not in (known := [*self._store.pooled, *self.methods]):
            raise InputError(unknown("method", method, known))
        results = self._store.results(subject).get(method)
        if results is None:
            raise InputError(f"{method} has not finished on subject {subject}")
        return results


def load_sweep(path: str | Path) -> Sweep:
    """Open a sweep folder. This never imports or runs code that the folder names.

    Parameters
    ----------
    path
        The folder that `run` wrote.

    Examples
    --------
    >>> import bcisearch
    >>> epochs, _ = bcisearch.simulate(0, channels=8)
    >>> sweep = bcisearch.run({"cv": "1x3", "space": "quick"}, "sweep", data=epochs, quiet=True)
    >>> bcisearch.load_sweep("sweep").status()
    {'studies': 4, 'finished': 4, 'failed': 0}
    """
    return Sweep(path)
