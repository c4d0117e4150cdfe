"""Run a deck in OPM Flow and return its summary vectors at the report steps.

Needs `apt-get install libopm-simulators-bin` and `pip install numpy resfo`.
"""

import re
import shutil
import subprocess
import tempfile
from pathlib import Path

import numpy as np
import resfo

WANTED = "FOPT\nFWPT\nFWIT\nFPR\n" + "".join(f"{k}\n/\n" for k in ("WOPR", "WWPR", "WWIR", "WBHP"))
WITH_GAS = "FGPT\nFGIT\nWGPR\n/\n"


def run_flow(deck, replace=None, options=(), schedule=None):
    """`replace` maps an include file's name to the file that takes its place; `schedule` replaces the whole section."""
    deck = Path(deck).resolve()
    with tempfile.TemporaryDirectory() as scratch:
        # Includes may sit one folder above the deck.
        root = deck.parent.parent if "../" in deck.read_text(errors="replace") else deck.parent
        work = Path(scratch) / "deck"
        shutil.copytree(root, work, copy_function=shutil.copyfile)
        for folder in [work, *filter(Path.is_dir, work.rglob("*"))]:
            folder.chmod(0o755)
        copy = work / deck.relative_to(root)
        for name, source in (replace or {}).items():
            shutil.copyfile(source, copy.parent / name)
        text = copy.read_text(encoding="latin-1").replace("mDarcy.INC", "mDARCY.INC")
        text = re.sub(r"(?m)^(RPTONLY|UNIFOUT|FMTOUT)\s*$", "", text)
        text = re.sub(r"(?m)^RUNSPEC.*$", "RUNSPEC\nUNIFOUT", text, count=1)
        gas = WITH_GAS if re.search(r"(?m)^GAS\b", text) else ""
        text = re.sub(r"(?m)^SUMMARY.*$", "SUMMARY\n" + WANTED + gas, text, count=1)
        if schedule:
            text = re.split(r"(?m)^SCHEDULE\b", text)[0] + "SCHEDULE\n" + Path(schedule).read_text(encoding="latin-1")
        copy.write_text(text, encoding="latin-1")
        out = Path(scratch) / "out"
        done = subprocess.run(
            ["flow", copy.name, f"--output-dir={out}", *options], cwd=copy.parent, capture_output=True, text=True
        )
        if done.returncode:
            raise RuntimeError("OPM Flow failed:\n" + (done.stdout + done.stderr)[-1500:])
        return read_summary(next(out.glob("*.SMSPEC")))


def read_summary(smspec):
    spec = {key.strip(): value for key, value in resfo.read(smspec)}
    wells = spec.get("WGNAMES", spec.get("NAMES"))
    keys = [k.decode().strip() for k in spec["KEYWORDS"]]
    names = [f"{k}:{w.decode().strip()}" if k[0] in "WG" else k for k, w in zip(keys, wells, strict=False)]
    rows = []
    for key, value in resfo.read(Path(smspec).with_suffix(".UNSMRY")):
        if key.strip() == "SEQHDR":
            rows.append(None)
        elif key.strip() == "PARAMS":
            rows[-1] = value
    table = np.array([row for row in rows if row is not None], float)
    return dict(zip(names, table.T, strict=False))
