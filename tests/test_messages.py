"""Messages speak to the user who gets them."""

import ast
import re
from pathlib import Path

import mne
from bs4 import BeautifulSoup

import mne_dipsmooth
from mne_dipsmooth._cli import main
from mne_dipsmooth._utils.messages import ON_COMMAND_LINE, advice, plain
from mne_dipsmooth.datasets import make_demo_head, simulate_recording

PACKAGE = Path(mne_dipsmooth.__file__).parent
JARGON = re.compile(
    r"\b(nave|rng|chains?|evoked|cov|covariance)\b|In Python|\w\(\)|\w\[['\"]|[a-z_]=\S"
)


def test_advice_is_for_its_reader():
    message = "Seen." + advice("call f().", "Pass --flag.")
    assert message == "Seen. In Python: call f()." and plain(message) == "Seen."
    token = ON_COMMAND_LINE.set(True)
    try:
        assert advice("call f().", "Pass --flag.") == " Pass --flag."
        assert advice("call f().") == ""
    finally:
        ON_COMMAND_LINE.reset(token)


def sentences(node):
    """Yield the text in some code, less docstrings, errors and advice."""
    if isinstance(node, ast.Raise) or (
        isinstance(node, ast.Call) and getattr(node.func, "id", "") == "advice"
    ):
        return
    if isinstance(node, ast.Expr) and isinstance(node.value, ast.Constant):
        return
    if isinstance(node, ast.Constant) and " " in str(node.value):
        yield str(node.value)
    for child in ast.iter_child_nodes(node):
        yield from sentences(child)


def test_no_diagnostic_needs_python_to_be_understood():
    """Diagnostics are stored, and any of them may end up in a report."""
    texts = [
        text
        for path in PACKAGE.rglob("*.py")
        for node in ast.walk(ast.parse(path.read_text("utf-8")))
        if isinstance(node, ast.FunctionDef) and "Diagnostic(" in ast.unparse(node)
        for text in sentences(node)
    ]
    assert len(texts) > 40
    assert not [text for text in texts if JARGON.search(text)]


def test_a_troubled_run_and_its_report_speak_plainly(
    tmp_path, cache_dir, monkeypatch, capsys
):
    monkeypatch.setenv("DIPSMOOTH_CACHE", str(cache_dir))
    with mne.use_log_level("error"):
        head = make_demo_head(meg=False, spacing=0.02)
        raw, truth = simulate_recording(head, n_spikes=4, snr=30, rng=0)
        raw.apply_function(lambda x: 0 * x, picks=["C3"])
        raw.apply_function(lambda x: 1000 * x, picks=["O2"])
        raw.save(tmp_path / "a_raw.fif")
        head.forward.save(tmp_path / "a-fwd.fif")
    # One mark is too early, and the others are not on spikes, so none is aligned.
    times = [0.1, *(truth.peak_times[:3] + [0.31, 0.52, 0.43])]
    (tmp_path / "m.csv").write_text("\n".join(["time (s)", *map(str, times)]))
    monkeypatch.chdir(tmp_path)
    command = "spikes a_raw.fif --fwd a-fwd.fif --marks m.csv --find-more --out out"
    assert main([*command.split(), "--highpass", "5"]) == 0
    printed = "".join(capsys.readouterr())
    page = BeautifulSoup(
        (tmp_path / "out/report.html").read_text("utf-8"), "html.parser"
    )
    shown = page.get_text(" ")
    assert printed.count("warning:") >= 4 and "C3" in printed and "C3" in shown
    for text in (printed, shown):
        assert not [line for line in text.splitlines() if JARGON.search(line)]
    assert "aligned within" not in shown
