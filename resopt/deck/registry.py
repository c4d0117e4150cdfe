"""Which keywords exist, how their data is laid out, and what each does.

A new keyword is one function under `@reads`, in the file of its subject. The function's docstring
is its entry in the manual.
"""

from collections.abc import Callable
from enum import Enum, auto
from typing import NamedTuple

from resopt.core.deck_records import Keyword
from resopt.deck.parser_state import Draft

Handler = Callable[[Draft, Keyword], None]

SECTIONS = ("RUNSPEC", "GRID", "EDIT", "PROPS", "REGIONS", "SOLUTION", "SUMMARY", "SCHEDULE")
ARRAYS = "Cell arrays"
"""In place of a section, for the keywords that give or edit cell values in any."""


class Layout(Enum):
    """What follows a keyword."""

    NOTHING = auto()
    LINE = auto()
    RECORD = auto()
    TABLES = auto()
    """One or more records, up to the next keyword."""
    LIST = auto()
    """Records up to an empty one."""


class Entry(NamedTuple):
    """A known keyword. One without a handler does not affect the results."""

    layout: Layout
    handler: Handler | None = None
    section: str = ""


KEYWORDS: dict[str, Entry] = {}


def reads(names: str, layout: Layout, section: str) -> Callable[[Handler], Handler]:
    """Register the handler of some keywords."""

    def register(handler: Handler) -> Handler:
        KEYWORDS.update(dict.fromkeys(names.split(), Entry(layout, handler, section)))
        return handler

    return register


def entry_of(name: str) -> Entry | None:
    """What is known of a keyword. Users name further FIP arrays as they like."""
    return KEYWORDS.get(name) or (KEYWORDS["FIPNUM"] if name.startswith("FIP") else None)


_PASSED_OVER = {
    Layout.NOTHING: f"""{" ".join(SECTIONS)} ECHO NOECHO INIT UNIFIN UNIFOUT UNIFOUTS UNIFSAVE FMTIN FMTOUT
        MULTIN MULTOUT MULTOUTS NOSIM SIMULATE INSPEC NOINSPEC RSSPEC NORSSPEC NOGGF NOWARN NOWARNEP WARN MONITOR
        NOMONITO IMPLICIT FULLIMP IMPES RPTRUNSP FILLEPS EXCEL RUNSUM SEPARATE RPTONLY RPTONLYO DATE
        NARROW CART BLACKOIL BIGMODEL NOCASC NOHYST NODPPM FIPOWG SKIPREST AITS AITSOFF
        ZIPP2OFF STONE STONE1 STONE2""",
    Layout.LINE: "TITLE",
    Layout.RECORD: """TABDIMS WELLDIMS EQLDIMS REGDIMS VFPPDIMS VFPIDIMS AQUDIMS FAULTDIM PIMTDIMS SMRYDIMS UDQDIMS
        UDADIMS UDTDIMS UDQPARAM ACTDIMS ACTPARAM WSEGDIMS WSEGITER DYNRDIMS BPIDIMS PINTDIMS SCDPDIMS HMDIMS GRIDOPTS
        NUMRES NSTACK NUPCOL MINNPCOL MESSAGES MESSAGE MESSOPTS MESSSRVC MSGFILE MEMORY NRSOUT PARALLEL PARAOPTS PETOPTS
        GRIDFILE GDORIENT MAPAXES MAPUNITS FORMFEED DEBUG EPSDEBUG EXTRAPMS OPTIONS3 PMAX VFPCHK VFPTABL SUMTHIN OUTSOL
        DATUM DATUMR RPTGRID RPTGRIDL RPTINIT RPTISOL RPTPROPS RPTREGS RPTSOL RPTSMRY RPTSCHED RPTRST NEXT NEXTSTEP
        TUNINGDP TUNINGH ZIPPY2 TIGHTEN DIMPES NETBALAN GCONTOL WLIMTOL WPAVE WPOTCALC RTEMP RTEMPA STCOND""",
    Layout.TABLES: "TUNING RTEMPVD TEMPVD CPR SAVE",
    Layout.LIST: "WRFT WRFTPLT WPAVEDEP WWPAVE WELDEBUG WELEVNT DATUMRX FIPSEP WTEMP",
}
for _layout, _names in _PASSED_OVER.items():
    KEYWORDS.update(dict.fromkeys(_names.split(), Entry(_layout)))

GAS_DATA = "PVDG PVTG PVTO SGOF SGFN SLGOF RSVD RVVD PBVD PDVD DRSDT DRVDT".split()  # noqa: SIM905
"""Tables that have no effect in a deck whose phases are oil and water."""
KEYWORDS.update(dict.fromkeys(GAS_DATA, Entry(Layout.TABLES)))

BLOCKS = dict.fromkeys(("ACTION", "ACTIONX", "ACTIONW", "ACTIONG", "ACTIONR", "ACTIONS", "DELAYACT"), "ENDACTIO")
BLOCKS |= dict.fromkeys(("CARFIN", "RADFIN", "RADFIN4", "REFINE"), "ENDFIN") | {"PYINPUT": "PYEND"}
"""Refused keywords that own all others up to a closing one."""

PHYSICS = {
    name: physics
    for physics, names in {
        "gas": "GAS DISGAS DISGASW VAPOIL VAPWAT GASWAT LIVEOIL CO2STORE H2STORE PVCO RSCONST RSCONSTT VAPPARS",
        "gas lift optimisation": "LIFTOPT WLIFTOPT GLIFTOPT WLIFT",
        "polymer": "POLYMER POLYMW PLYVISC PLYROCK PLYADS PLYMAX PLMIXPAR PLYSHLOG PLYSHEAR SPOLY WPOLYMER",
        "solvent, surfactant and foam": "SOLVENT MISCIBLE SURFACT ALKALINE FOAM",
        "brine": "BRINE LOWSALT PVTWSALT WSALT SALTVD",
        "tracers": "TRACERS TRACER WTRACER API",
        "compositions": "COMPS EOS CNAMES",
        "heat": "THERMAL TEMP",
        "dual porosity": "DUALPORO DUALPERM SIGMA SIGMAV",
        "local grid refinement and coarsening": "LGR CARFIN RADFIN RADFIN4 REFINE WELSPECL COMPDATL COARSEN AMALGAM",
        "multi-segment wells": "WELSEGS COMPSEGS WSEGVALV WSEGSICD WSEGAICD",
        "wellbore friction": "FRICTION WFRICTN",
        "radial grids": "RADIAL SPIDER INRAD DR DRV DTHETA DTHETAV",
        "numerical and constant-flux aquifers": "AQUNUM AQUCON AQUFLUX AQUCHWAT",
        "boundary conditions and sources": "BC BCCON BCPROP SOURCE USEFLUX",
        "threshold pressures": "THPRES THPRESFT",
        "hysteresis": "ROCKTABH HYST",
        "capillary pressure from the rock": "JFUNC JFUNCR",
        "compaction by water or overburden": "OVERBURD ROCK2D ROCK2DTR ROCKWNOD ROCKTABW",
        "vertical equilibrium": "VE VEFRAC",
        "user-defined quantities": "UDQ UDT",
        "actions": "ACTION ACTIONX ACTIONW ACTIONG ACTIONR ACTIONS DELAYACT PYACTION PYINPUT",
        "a network in the deck": "NETWORK GRUPNET BRANPROP NODEPROP",
        "other well controls": "WELPI WELDRAW WCUTBACK WCYCLE WINJMULT WECONINJ CECON WVFPDP WCONINJ WCONINJP QDRILL",
        "other group controls": "GECON GCONPRI GPMAINT GCONSALE GCONSUMP GSATPROD GSATINJE",
        "restarts": "RESTART LOAD",
        "no gravity": "NOGRAV",
        "other unit systems": "LAB PVT-M",
    }.items()
    for name in names.split()
}
"""What some of the refused keywords would have turned on."""
