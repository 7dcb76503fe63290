"""A metric that is only listed in `METRICS` reaches the tables, even those of a stored sweep."""

from dataclasses import replace

from bcisearch.maths.metrics import KAPPA, METRICS
from bcisearch.report import write_derived
from bcisearch.store.reader import Store
from tests.report.sweeps import rows, subject, sweep


def test_a_new_metric_is_the_last_column_of_scores_and_summary(tmp_path, monkeypatch):
    store, _ = sweep(tmp_path, subject(), {"csp": {"r": 1}})
    write_derived(store)
    columns_before = {name: list(rows(store, name)[0]) for name in ("scores.csv", "summary.csv")}

    monkeypatch.setitem(METRICS, "twin", replace(KAPPA, name="twin", title="kappa's twin"))
    write_derived(Store(tmp_path))

    for name, columns in columns_before.items():
        table = rows(store, name)
        assert list(table[0]) == [*columns, "twin"]
        assert all(row["kappa"] for row in table)
        assert [row["twin"] for row in table] == [row["kappa"] for row in table]
