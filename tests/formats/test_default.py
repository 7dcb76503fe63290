"""A folder that 0.1.0 began under its default space goes on under that space."""

import bcisearch


def test_it_resumes_without_computing_and_a_new_folder_gets_the_new_default(unpacked, tmp_path):
    stored = unpacked("default-1.zip")
    folder, options = stored / "sweep", {"tracking_uri": "none", "quiet": True}
    studies, scores = (
        set((folder / "store" / "studies").iterdir()),
        (folder / "scores.csv").read_bytes(),
    )
    for _ in range(2):
        sweep = bcisearch.run(stored / "spec.yaml", folder, **options)
        assert (sweep.spec["space"], sweep.methods) == ("classic", ["csp"])
        assert set((folder / "store" / "studies").iterdir()) == studies
        assert (folder / "scores.csv").read_bytes() == scores
    assert "ensemble" in set(
        bcisearch.run(stored / "spec.yaml", tmp_path, **options).summary.method
    )


def test_the_space_classic_still_gives_that_releases_numbers(unpacked, tmp_path):
    stored = unpacked("default-1.zip")
    spec = stored / "classic.yaml"
    spec.write_text((stored / "spec.yaml").read_text() + "space: classic\n")
    bcisearch.run(spec, tmp_path, tracking_uri="none", quiet=True)
    assert (tmp_path / "scores.csv").read_bytes() == (stored / "sweep" / "scores.csv").read_bytes()
