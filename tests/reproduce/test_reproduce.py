from pathlib import Path

import numpy as np
import pytest
from astropy.table import QTable

from stingray_lagstats._cli.main import main
from stingray_lagstats.reproduce import EXPERIMENTS, FIGURES, LIGHT_CURVES


def test_presets_are_the_papers():
    assert (len(EXPERIMENTS), len(LIGHT_CURVES)) == (10, 7)
    assert EXPERIMENTS["PLD5"].lag(4e-4) * 4e-4 == pytest.approx(0.5)
    assert LIGHT_CURVES["OB"].segment_size == pytest.approx(305.3e3, abs=50)


@pytest.mark.slow
def test_a_quick_run_writes_every_figure_and_judges_the_claims(capsys):
    assert main(["reproduce", "--quick", "--n-jobs", "1"]) == 0
    assert "warning" not in capsys.readouterr().err
    assert {path.stem for path in Path("out").glob("*.png")} == set(FIGURES)
    claims = QTable.read("out/claims.ecsv")
    assert np.isfinite(claims["ours"] + claims["error"]).all()
    claims.add_index("claim")
    assert claims.loc["CD3's first flip, mHz"]["agrees"]
    assert not claims.loc["Fall of CD3's mean phase around 2/(2d), rad"]["agrees"]
    ratio = claims.loc["Error over scatter under ν_crit, m = 20"]
    assert ratio["ours"] == pytest.approx(0.96, abs=0.005 + 4 * ratio["error"])
