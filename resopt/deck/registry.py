"""The table of deck keywords: the layout of each keyword's data, and the handler that reads it.

The package's docstring says how to add a keyword.
"""

from collections.abc import Callable
from enum import Enum, auto
from typing import NamedTuple

from resopt.core.deck_records import Keyword
from resopt.deck.parser_state import DeckState

KeywordHandler = Callable[[DeckState, Keyword], None]

SECTIONS = ("RUNSPEC", "GRID", "EDIT", "PROPS", "REGIONS", "SOLUTION", "SUMMARY", "SCHEDULE")

CELL_ARRAYS = "Cell arrays"
"""Stands for the section of the keywords that give or edit cell values, which several sections allow."""

ANY_SECTION = ""
"""Stands for the section of a keyword that is allowed anywhere, the schedule included."""


class KeywordLayout(Enum):
    """The form of the data that follows a keyword, which tells the lexer where the data ends."""

    NOTHING = auto()
    """No data."""
    LINE = auto()
    """One line of free text without a slash, as after TITLE."""
    RECORD = auto()
    """One record."""
    TABLES = auto()
    """One or more records of numbers, up to the next keyword."""
    LIST = auto()
    """Any number of records, up to a lone slash."""


class KeywordDefinition(NamedTuple):
    """What the reader knows of a keyword: its layout, its handler and its section."""

    layout: KeywordLayout
    handler: KeywordHandler | None = None
    """None for a keyword that cannot change the results."""
    section: str = ANY_SECTION
    """The keyword's heading in the manual. The reader enforces only the boundary at SCHEDULE."""


KEYWORDS: dict[str, KeywordDefinition] = {}
"""Every keyword that the reader accepts. Importing a module with handlers adds that module's keywords."""


def reads(names: str, layout: KeywordLayout, section: str) -> Callable[[KeywordHandler], KeywordHandler]:
    """Return a decorator that registers a function as the handler of some keywords.

    The function's docstring becomes the keywords' entry in docs/keywords.md, so it is written for users.

    Args:
        names: The keywords, separated by spaces.
        layout: The form of the data that follows each keyword.
        section: One of `SECTIONS`, or `CELL_ARRAYS` or `ANY_SECTION`.
    """

    def register(handler: KeywordHandler) -> KeywordHandler:
        KEYWORDS.update(dict.fromkeys(names.split(), KeywordDefinition(layout, handler, section)))
        return handler

    return register


def find_definition(name: str) -> KeywordDefinition | None:
    """Return a keyword's definition, or None if the reader does not accept the keyword.

    Any other name that begins with FIP is a user's own array of fluid-in-place regions, and is read like FIPNUM.
    """
    if name in KEYWORDS:
        return KEYWORDS[name]
    for prefix, layout in TRACER_PREFIXES.items():
        if name.startswith(prefix):
            return KeywordDefinition(layout)
    return KEYWORDS["FIPNUM"] if name.startswith("FIP") else None


_WITHOUT_EFFECT = {
    KeywordLayout.NOTHING: f"""{" ".join(SECTIONS)}
        ECHO NOECHO INIT UNIFIN UNIFOUT UNIFOUTS UNIFSAVE FMTIN FMTOUT
        MULTIN MULTOUT MULTOUTS NOSIM SIMULATE INSPEC NOINSPEC RSSPEC NORSSPEC NOGGF NOWARN NOWARNEP WARN MONITOR
        NOMONITO IMPLICIT FULLIMP IMPES RPTRUNSP FILLEPS EXCEL RUNSUM SEPARATE RPTONLY RPTONLYO DATE
        NARROW CART BLACKOIL BIGMODEL NOCASC NOHYST NODPPM FIPOWG SKIPREST AITS AITSOFF
        ZIPP2OFF""",
    KeywordLayout.LINE: "TITLE",
    KeywordLayout.RECORD: """
        TABDIMS WELLDIMS EQLDIMS REGDIMS VFPPDIMS VFPIDIMS AQUDIMS FAULTDIM PIMTDIMS SMRYDIMS UDQDIMS
        UDADIMS UDTDIMS UDQPARAM ACTDIMS ACTPARAM WSEGDIMS WSEGITER DYNRDIMS BPIDIMS PINTDIMS SCDPDIMS HMDIMS GRIDOPTS
        NUMRES NSTACK NUPCOL MINNPCOL MESSAGES MESSAGE MESSOPTS MESSSRVC MSGFILE MEMORY NRSOUT PARALLEL PARAOPTS PETOPTS
        GRIDFILE GDORIENT MAPAXES MAPUNITS FORMFEED DEBUG EPSDEBUG EXTRAPMS OPTIONS3 PMAX VFPCHK VFPTABL SUMTHIN OUTSOL
        DATUM DATUMR RPTGRID RPTGRIDL RPTINIT RPTISOL RPTPROPS RPTREGS RPTSOL RPTSMRY RPTSCHED RPTRST NEXT NEXTSTEP
        TUNINGDP TUNINGH ZIPPY2 TIGHTEN DIMPES NETBALAN GCONTOL WLIMTOL WPAVE WPOTCALC RTEMP RTEMPA STCOND""",
    KeywordLayout.TABLES: "TUNING RTEMPVD TEMPVD CPR SAVE",
    KeywordLayout.LIST: "WRFT WRFTPLT WPAVEDEP WWPAVE WELDEBUG WELEVNT DATUMRX FIPSEP WTEMP",
}
"""The keywords that cannot change the results, such as array sizes, report requests and solver tuning, by layout."""

for _layout, _names in _WITHOUT_EFFECT.items():
    KEYWORDS.update(dict.fromkeys(_names.split(), KeywordDefinition(_layout)))

TRACER_KEYWORDS = {
    "TRACERS": KeywordLayout.RECORD,
    "TRACITVD": KeywordLayout.RECORD,
    "TRACTVD": KeywordLayout.NOTHING,
    "TRACER": KeywordLayout.LIST,
    "WTRACER": KeywordLayout.LIST,
    "AQANTRC": KeywordLayout.LIST,
}
"""The keywords of passive tracers, which are passed over with one warning."""
TRACER_PREFIXES = {"TVDP": KeywordLayout.TABLES, "TBLK": KeywordLayout.RECORD, "TNUM": KeywordLayout.RECORD}
"""The beginnings of those of their keywords that end in a tracer's name."""
KEYWORDS.update({name: KeywordDefinition(layout) for name, layout in TRACER_KEYWORDS.items()})


def is_tracer_keyword(name: str) -> bool:
    """Return whether a keyword belongs to passive tracers."""
    return name in TRACER_KEYWORDS or name.startswith(tuple(TRACER_PREFIXES))


GAS_TABLES = "PVDG PVZG PVTG SGOF SGFN SLGOF RSVD RVVD PBVD PDVD DRSDT DRVDT".split()  # noqa: SIM905
"""The tables of gas, which show that a deck has gas even if it names no phases."""
# Vaporised oil needs VAPOIL, which is refused.
KEYWORDS.update(dict.fromkeys(("PVTG", "RVVD", "PDVD", "DRVDT"), KeywordDefinition(KeywordLayout.TABLES)))

BLOCK_ENDS = dict.fromkeys(("ACTION", "ACTIONX", "ACTIONW", "ACTIONG", "ACTIONR", "ACTIONS", "DELAYACT"), "ENDACTIO")
BLOCK_ENDS |= dict.fromkeys(("CARFIN", "RADFIN", "RADFIN4", "REFINE"), "ENDFIN") | {"PYINPUT": "PYEND"}
"""For each refused keyword that opens a block, the keyword that closes it. The block is skipped as a whole."""

UNMODELLED_PHYSICS = {
    name: physics
    for physics, names in {
        "vaporised oil, and gas in water": "DISGASW VAPOIL VAPWAT GASWAT LIVEOIL CO2STORE H2STORE VAPPARS",
        "dissolved gas that differs between regions": "RSCONSTT",
        "gas lift optimisation": "LIFTOPT WLIFTOPT GLIFTOPT WLIFT",
        "polymer": "POLYMER POLYMW PLYVISC PLYROCK PLYADS PLYMAX PLMIXPAR PLYSHLOG PLYSHEAR SPOLY WPOLYMER",
        "solvent, surfactant and foam": "SOLVENT MISCIBLE SURFACT ALKALINE FOAM",
        "brine": "BRINE LOWSALT PVTWSALT WSALT SALTVD",
        "oil of varying gravity": "API",
        "compositions": "COMPS EOS CNAMES",
        "heat": "THERMAL TEMP",
        "dual porosity": "DUALPORO DUALPERM SIGMA SIGMAV",
        "local grid refinement and coarsening": "LGR CARFIN RADFIN RADFIN4 REFINE WELSPECL COMPDATL COARSEN AMALGAM",
        "multi-segment wells": "WELSEGS COMPSEGS WSEGVALV WSEGSICD WSEGAICD",
        "wellbore friction": "FRICTION WFRICTN",
        "radial grids": "RADIAL SPIDER INRAD DR DRV DTHETA DTHETAV",
        "numerical and constant-flux aquifers": "AQUNUM AQUCON AQUFLUX AQUCHWAT",
        "boundary conditions and sources": "BC BCCON BCPROP SOURCE USEFLUX",
        "threshold pressures on faults": "THPRESFT",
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
"""For the well-known refused keywords, the feature that each would turn on. The refusal names that feature."""
