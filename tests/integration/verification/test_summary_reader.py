"""Reading another simulator's summary files."""

import numpy as np
import resfo

from resopt.results import write_binary_summary
from resopt.verification.summary_reader import read_summary


def test_a_summary_may_be_formatted_and_in_separate_files(small_optimum, tmp_path):
    write_binary_summary(small_optimum, tmp_path / "A.SMSPEC", tmp_path / "A.UNSMRY")
    resfo.write(tmp_path / "B.FSMSPEC", resfo.read(tmp_path / "A.SMSPEC"), resfo.Format.FORMATTED)
    data = resfo.read(tmp_path / "A.UNSMRY")
    for step in range(len(data) // 3):
        resfo.write(tmp_path / f"B.A{step + 1:04}", data[3 * step : 3 * step + 3], resfo.Format.FORMATTED)
    summary = read_summary(tmp_path / "B.FSMSPEC")
    np.testing.assert_allclose(summary.vectors["WOPT", b"P2"], small_optimum["oil_total"].sel(well="P2"), rtol=1e-6)
