"""Every public name says what it takes, and has an example that runs."""

import doctest
import inspect

import pytest

import bcisearch
from bcisearch import methods

PUBLIC = {
    name: getattr(module, name)
    for module in (bcisearch, methods)
    for name in module.__all__
    if name != "__version__"
}
INTERNAL = {"Description", "Signals"}  # made for a stage, never by a user


@pytest.mark.parametrize("name", PUBLIC)
def test_its_docstring(name, tmp_path, monkeypatch):
    public = PUBLIC[name]
    doc = inspect.getdoc(public)
    if name not in INTERNAL and not name.endswith("Error"):
        described = doc.partition("Parameters\n")[2]
        assert [p for p in inspect.signature(public).parameters if p not in described] == []
    monkeypatch.chdir(tmp_path)
    test = doctest.DocTestParser().get_doctest(doc, vars(inspect.getmodule(public)), name, None, 0)
    assert test.examples
    assert doctest.DocTestRunner().run(test).failed == 0
