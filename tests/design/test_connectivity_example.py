"""The example that goes from connectivity to a verified controller."""

import runpy

import numpy as np
import pytest
import structures


def test_connectivity_to_controller():
    found = runpy.run_path(str(structures.EXAMPLES / "connectivity_to_controller.py"))
    x, y, _ = found["mast"].nodes[3]
    assert np.degrees(np.arctan2(y, x)) == pytest.approx(30, abs=1e-6)
    verdict = found["verdict"]
    free, held = (np.abs(verdict.runs[f"{loop}_nonlinear"]["disp_x[5]"]).max() for loop in ("open", "closed"))
    assert verdict.passed and free > 0.005 > held
    assert (free, held) == pytest.approx((0.0175, 0.00147), rel=0.02)
