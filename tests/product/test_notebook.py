from pathlib import Path

import nbformat
from nbclient import NotebookClient


def test_the_notebook_fits_plots_and_reloads(repository, tmp_path):
    notebook = nbformat.read(repository / "docs" / "fit.ipynb", as_version=4)

    NotebookClient(notebook, timeout=600, resources={"metadata": {"path": tmp_path}}).execute()

    shown = [cell.outputs[-1]["data"] for cell in notebook.cells if cell.cell_type == "code"]
    result, figure, parameters, simulated, same, figure_again = shown
    assert "determined" in result["text/html"]
    assert "standard_error" in parameters["text/html"]
    assert "viral_load" in simulated["text/html"]
    assert same["text/plain"] == "True"
    assert all("<svg" in each["image/svg+xml"] for each in (figure, figure_again))
    assert Path("hiv-decay-fit/report.html").exists()
