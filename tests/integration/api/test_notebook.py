"""Results and studies show and plot themselves in a notebook."""

import pytest
import xarray as xr

import resopt


def test_results_are_datasets_that_show_and_plot_themselves(small_optimum):
    assert isinstance(small_optimum, xr.Dataset)
    assert "Gain over" in small_optimum._repr_html_()
    assert "oil_rate" in small_optimum[["oil_rate"]].isel(time=0)._repr_html_()
    assert callable(small_optimum.plot.scatter)
    assert small_optimum.plot("rates")._repr_png_().startswith(b"\x89PNG")
    with pytest.raises(resopt.InputError, match='did you mean "saturation"'):
        small_optimum.plot("saturations")


@pytest.mark.parametrize(
    ("name", "text"), [("esp5-quick", "5 producers"), ("subsea-network", "separator"), ("gosp19", "January")]
)
def test_studies_show_and_plot_themselves(name, text):
    study = resopt.load_example(name)
    assert text in study._repr_html_()
    assert study.plot()._repr_png_().startswith(b"\x89PNG")
