"""Variants of two small decks that name gas and have no free gas."""

from helpers.support import ROOT, edited

DEAD = (ROOT / "tests" / "data" / "decks" / "gas" / "DEAD.DATA").read_text()
LIVE = (ROOT / "tests" / "data" / "decks" / "gas" / "LIVE.DATA").read_text()
PVTO = LIVE[LIVE.index("PVTO\n") : LIVE.index("SGOF\n")]
RSVD = "RSVD\n 1400 45\n 1900 45 /\n"
EQUIL = "EQUIL\n 1800 210 1850 0 1500 0 1 /\n"
PRODUCER = " EAST OPEN BHP 5* 185 /"
ARRAYS = "PRESSURE\n 72*210 /\nSWAT\n 72*0.18 /\nSGAS\n 72*0 /\n"


def write_deck(folder, text, *changes):
    path = folder / "GAS.DATA"
    path.write_text(edited(text, *changes))
    return path
