"""The progress display in a notebook."""

from resopt.core.progress import display

NASTY = "<b>&=1+1"


def test_progress_in_a_notebook_is_a_bar(monkeypatch):
    import IPython.display

    shown = []
    handle = type("Handle", (), {"update": lambda _, data, raw: shown.append(data)})()
    monkeypatch.setattr(IPython, "get_ipython", lambda: type("Shell", (), {"kernel": None})())
    monkeypatch.setattr(IPython.display, "display", lambda *_, **__: handle)
    with display(enabled=True) as show:
        show(f"{NASTY}: 3 of 12 realisations")
    assert '<progress value="3" max="12">' in shown[0]["text/html"]
    assert NASTY not in shown[0]["text/html"]
    assert shown[-1] == {"text/plain": ""}
