"""Simulated folders in the layouts of the competition data that the shipped protocols read."""

from pathlib import Path

from bcisearch.spec import load_spec
from bcisearch.spec.shipped import shipped
from tests.data.sessions import CHANNELS, simulate
from tests.data.writers import write_gdf, write_iv1, write_iva

PROTOCOLS = sorted(path.stem for path in (shipped("search_spaces") / "protocols").glob("*-*.yaml"))
"""Those of the papers."""
_CAP = ("FC3", "FC4", *CHANNELS, "CFC3", "Pz")


def protocol(name):
    return load_spec(shipped("search_spaces") / "protocols" / f"{name}.yaml")[0]


def write_protocol_folder(name, folder, n_epochs=40, channels=_CAP, subjects=None, flat=False):
    """Write what the protocol `name` reads, with a planted class difference at C3 and C4.

    By default the subjects are those that the protocol pins, or else two. Data set 2b always has
    C3, Cz and C4. Gives each subject's `Session`.
    """
    folder, data_set = Path(folder), name.rpartition("-")[2]
    usual = {"iva": ("aa", "al"), "iv1": ("a", "b"), "iv2b": ("B01", "B02")}[data_set]
    sessions = {}

    def inside(subfolder, file):
        parent = folder if flat else folder / subfolder
        parent.mkdir(parents=True, exist_ok=True)
        return parent / file

    for seed, subject in enumerate(subjects or protocol(name).data.subjects or usual):
        if data_set == "iva":
            session = simulate(seed, n_epochs, 100, channels, seconds=3.5)
            path = inside(f"data_set_IVa_{subject}_mat/100Hz", f"data_set_IVa_{subject}.mat")
            write_iva(path, session, n_epochs // 2, inside("labels", f"true_labels_{subject}.mat"))
        elif data_set == "iv1":
            session = simulate(seed, n_epochs, 100, channels, seconds=4)
            classes = ("left", "foot" if subject in "af" else "right")
            write_iv1(inside("BCICIV_1_mat", f"BCICIV_calib_ds1{subject}.mat"), session, classes)
        else:
            session = simulate(seed, n_epochs, 250, ("C3", "Cz", "C4"), seconds=4)
            write_gdf(inside("BCICIV_2b_gdf", f"{subject}03T.gdf"), session, rejected=[3])
            other = simulate(seed + 100, 4, 250, ("C3", "Cz", "C4"), seconds=4)
            write_gdf(inside("BCICIV_2b_gdf", f"{subject}01T.gdf"), other)
        sessions[subject] = session
    return sessions
