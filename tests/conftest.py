import matplotlib
import numpy as np
import pandas as pd
import pytest
from hypothesis import settings

matplotlib.use("Agg")
settings.register_profile("seeded", derandomize=True, deadline=None, database=None)
settings.load_profile("seeded")


@pytest.fixture(autouse=True)
def close_figures():
    yield
    import matplotlib.pyplot as plt

    plt.close("all")


@pytest.fixture
def table():
    """60 rows: y follows a, b and the level v of g; c to e are noise."""
    rng = np.random.default_rng(0)
    data = pd.DataFrame(rng.normal(size=(60, 5)), columns=list("abcde"))
    data["g"] = rng.choice(["u", "v", "w"], 60)
    data["pos"] = rng.uniform(1, 5, 60)
    signal = 3 * data["a"] - 2 * data["b"] + 4 * (data["g"] == "v")
    data.insert(0, "y", signal + rng.normal(size=60) / 2)
    return data


@pytest.fixture
def mudata():
    try:
        import mudata
    except TypeError:
        pytest.skip("mudata 0.4.1 cannot be imported beside anndata 0.14.")
    return mudata
