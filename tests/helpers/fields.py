"""Decks that tests put together from parts."""

import numpy as np

SHAPE = (5, 4, 6)
CELLS = 120
SWOF = """SWOF
 0.15 0 0.9 0.8
 0.2 0 0.8 0.5
 0.35 0.03 0.4 0.2
 0.5 0.12 0.15 0.1
 0.65 0.3 0.03 0.05
 0.8 0.55 0 0.02
 1 0.9 0 0.01 /
 0.25 0 0.7 1.5
 0.3 0 0.6 0.7
 0.5 0.1 0.2 0.3
 0.75 0.4 0 0.1
 1 1 0 0.05 /
"""
FLUIDS = """PVDO
 50 1.12 2 200 1.1 2.4 300 1.09 2.7 450 1.08 3.1 /
 50 1.22 1 450 1.15 1.6 /
PVTW
 200 1.02 4.4e-5 0.45 0 /
 200 1.03 4e-5 0.6 1e-4 /
DENSITY
 860 1030 1 /
 820 1060 1 /
ROCK
 200 4e-5 /
 180 9e-5 /
"""
WELLS = """WELSPECS
 P1 NORTH 1 1 2000 OIL /
 P2 NORTH 1 4 1* OIL /
 P3 SOUTH 3 2 1* OIL /
 I1 WATER 6 1 1* WATER /
 I2 WATER 6 4 1* WATER /
/
COMPDAT
 'P*' 2* 1 4 OPEN 2* 0.2 /
 'I*' 2* 2 5 OPEN 2* 0.2 /
/
WCONPROD
 'P*' OPEN BHP 5* 180 /
/
WCONINJE
 'I*' WATER OPEN RATE 200 1* 300 /
/
"""


def array(name, values):
    rows = np.array_split(np.ravel(values), max(1, np.size(values) // 5))
    return "\n".join([name, *(" " + " ".join(f"{value:.10g}" for value in row) for row in rows), "/\n"])


def corner_depths(seed=0, shape=SHAPE, thickness=None):
    """Folded layers of uneven thickness, with one scissor fault across i and one plain fault across j."""
    random, (nk, nj, ni) = np.random.default_rng(seed), shape
    thickness = random.uniform(2, 6, (nk, nj + 1, ni + 1)) if thickness is None else thickness
    nodes = 2000 + np.cumsum([random.uniform(0, 3, (nj + 1, ni + 1)), *thickness], axis=0)
    depths = nodes.repeat(2, 0).repeat(2, 1).repeat(2, 2)[1:-1, 1:-1, 1:-1]
    depths[:, :, ni:] += np.linspace(-7, 9, nj + 1).repeat(2)[1:-1, None]
    depths[:, nj:] += 5.3
    return depths


def corner_grid(depths, seed=0):
    """On pillars that lean each its own way."""
    random, (_, nj, ni) = np.random.default_rng(seed), np.array(depths.shape) // 2
    x, y = np.meshgrid(80.0 * np.arange(ni + 1), 60.0 * np.arange(nj + 1))
    ends = [
        [x + 0.2 * y + random.normal(0, 5, x.shape), y + random.normal(0, 5, x.shape), 0 * x + z] for z in (1950, 2100)
    ]
    return array("COORD", np.transpose(ends, (2, 3, 0, 1))) + array("ZCORN", depths)


def rock(seed=0):
    random = np.random.default_rng(seed)
    permeability = 100 * np.exp(random.normal(0, 0.8, (3, CELLS))) * [[1], [1], [0.1]]
    arrays = {"PORO": random.uniform(0.15, 0.3, CELLS), "NTG": random.uniform(0.5, 1, CELLS)}
    arrays |= {f"PERM{axis}": values for axis, values in zip("XYZ", permeability, strict=True)}
    return "".join(array(*entry) for entry in arrays.items())


def field_text(**parts):
    """A small faulted field. Each argument replaces one part; those named for sections add to them."""
    given = {
        "geometry": corner_grid(corner_depths()),
        "rock": rock(),
        "curves": SWOF,
        "fluids": FLUIDS,
        "initial": "EQUIL\n 2000 200 2026 0 4* 0 /\n 2010 205 2020 0.1 4* 0 /\n",
        "wells": WELLS,
        "schedule": "TSTEP\n 0.01 /\n",
    } | parts
    layout = """RUNSPEC\nDIMENS\n 6 4 5 /\nOIL\nWATER\nMETRIC\nSTART\n 1 JAN 2030 /\nUNIFOUT\nTABDIMS\n 2 2 30 30 /
EQLDIMS\n 2 /\nWELLDIMS\n 9 9 9 9 /\nREGDIMS\n 3 1 0 3 2* 3 /\nFAULTDIM\n 9 /\nAQUDIMS\n 2* 2 40 3 99 /
VFPPDIMS\n 9 9 9 9 9 9 /\nVFPIDIMS\n 9 9 9 /\nGRIDOPTS\n YES 3 /
{runspec}GRID\nINIT\n{geometry}{rock}{grid}EDIT\n{edit}PROPS\n{curves}{fluids}{props}REGIONS\n{regions}SOLUTION
{initial}{solution}RPTRST\n BASIC=2 /\nRPTSOL\n RESTART=2 /\nSUMMARY\nSCHEDULE\n{wells}{schedule}END\n"""
    given = dict.fromkeys(("runspec", "grid", "edit", "props", "regions", "solution"), "") | given
    return layout.format(**{name: text.strip("\n") + "\n" for name, text in given.items()})


def field_deck(folder, **parts):
    path = folder / "deck" / "FIELD.DATA"
    path.parent.mkdir(exist_ok=True)
    path.write_text(field_text(**parts))
    return path


def lift_table(number, by="LIQ WCT", hump=0.0):
    """A column of the mixture, friction, and with `hump` a rise towards low rates."""
    rates, heads, waters = np.array([10, 50, 100, 200, 400, 1500]), (5, 20, 60), (0, 0.5, 1 if "WCT" in by else 20)
    rows = [
        f" {i} {j} 1 1 " + " ".join(f"{p:.4f}" for p in head + 145 + 8 * j + 1e-4 * rates**2 + hump * 10 / rates) + " /"
        for i, head in enumerate(heads, 1)
        for j in range(1, 4)
    ]
    axes = [" ".join(map(str, axis)) + " /" for axis in (rates, heads, waters, [0], [0])]
    return "\n".join(["VFPPROD", f" {number} 1990 {by} GOR THP ' ' METRIC BHP /", *axes, *rows, ""])


LIFT_TABLES = lift_table(1) + lift_table(2, hump=30) + lift_table(3, by="OIL WOR")
LIFT_TABLES += "VFPINJ\n 1 2000 WAT THP METRIC BHP /\n 10 200 1000 /\n 10 100 /\n 1 210 208 180 /\n 2 301 299 270 /\n"
LATE_WELL = """WELSPECS
 P4 SOUTH 4 3 1* OIL /
/
COMPDAT
 P4 4 3 1 1 OPEN 2* 0.2 3* X /
 P4 5 3 1 2 OPEN 2* 0.2 3* X /
/
"""
NEW_SKIN = "COMPDAT\n P1 2* 1 2 OPEN 2* 0.2 1* -1 /\n/\n"
EVERY_CONTROL = (
    LATE_WELL
    + NEW_SKIN
    + """GRUPTREE
 NORTH OIL /
 SOUTH OIL /
/
WELSPECS
 P3 SOUTH 3 2 1* OIL 3* NO /
/
WCONPROD
 P1 OPEN BHP 4* 900 180 5 1 /
 P2 OPEN BHP 5* 180 5 2 /
 P3 OPEN BHP 5* 180 5 3 /
/
WCONINJE
 'I*' WATER OPEN RATE 200 1* 300 1* 1 /
/
WEFAC
 P1 0.9 /
/
WPIMULT
 P1 0.9 /
/
WECON
 P1 1e-6 /
/
GCONPROD
 FIELD NONE /
 OIL LRAT 8000 8000 1* 9000 RATE /
 NORTH FLD 5* YES 1 LIQ /
 SOUTH NONE /
/
GCONINJE
 FIELD WATER NONE /
 WATER WATER RATE 9000 /
/
TSTEP
 0.1 /
"""
)
"""A last, short step that turns on every kind of control, so that all schedules share one compiled program."""


def records(keyword, *lines):
    return "\n".join([keyword, *(f" {line} /" for line in lines), "/\n"])


def scheduled_deck(folder, schedule, **parts):
    return field_deck(folder, schedule=LIFT_TABLES + schedule + EVERY_CONTROL, **parts)


YEAR = "TSTEP\n 1 2 4 8 12*15 /\n"
REGIONS = "SATNUM\n 48*1 72*2 /\nROCKNUM\n 60*1 60*2 /\nEQUALS\n PVTNUM 2 4 6 1 4 1 5 /\n EQLNUM 2 4 6 1 4 1 5 /\n/"
_RANGES = {"SWL": (0.05, 0.15), "SWCR": (0.16, 0.3), "SWU": (0.9, 1), "SOWCR": (0.12, 0.3), "PCW": (0.3, 2)}
_RANGES |= {"KRW": (0.7, 1), "KRO": (0.8, 1), "KRWR": (0.3, 0.6), "KRORW": (0.5, 0.75), "SWATINIT": (0.2, 0.6)}
END_POINTS = {
    name: array(name, np.random.default_rng(n).uniform(*ends, CELLS)) for n, (name, ends) in enumerate(_RANGES.items())
}
EVERY_PROPERTY = {
    "runspec": "ENDSCALE\n/\nROCKCOMP\n REVERS 2 /",
    "fluids": FLUIDS[: FLUIDS.index("ROCK")]
    + "ROCKTAB\n 100 0.98 0.5\n 200 1 1\n 400 1.01 1.2 /\n 100 0.99 0.8\n 400 1.02 1.1 /\n"
    + "AQUTAB\n 0.01 0.1\n 1 0.8\n 10 2\n 100 9 /",
    "props": "".join(END_POINTS.values()) + "SCALECRS\n YES /",
    "regions": REGIONS,
    "solution": records("AQUFETP", "1 2030 1* 5e7 1e-4 30")
    + records("AQUCT", "2 2030 215 50 0.2 8e-5 400 20 90 2 1", "3 2000 1* 20 0.2 8e-5 600 20 180 1 2")
    + records("AQUANCON", "1 1 6 1 4 5 5 K+", "2 1 6 4 4 1 4 J+", "3 1 1 1 3 1 4 I- 100 2", "3 2 5 1 1 1 1 J-"),
    "schedule": records("WELOPEN", "'I*' SHUT") + YEAR,
}
"""Regions of every kind, all end points, compaction, and three aquifers."""
