"""The built-in names whose arguments are words, not expressions, with the grammar's token for each."""

_MEASURES = """
    mean variance pzero pinf pcont prob sysprob sreward exrss cexrinf fastmttf mttf simpt
    etok prempty tput util mtta qlength rtime mtput mutil mqlength mrtime
"""
_TIMED_MEASURES = """
    tvalue value exrt cexrt rvalue bimpt cimpt mission pdf hazard rareevent cutbound pathbound
    dimpt rawimpt rrwimpt
    etokt premptyt tputt utilt tavetokt tavtputt avgvalue frequency
"""

TOKEN_OF = {
    **dict.fromkeys(_MEASURES.split(), "MEASURE"),
    **dict.fromkeys(_TIMED_MEASURES.split(), "TIMED_MEASURE"),
    **dict.fromkeys(["srn_exrss", "srn_cexrinf"], "NET_MEASURE"),
    **dict.fromkeys(["srn_exrt", "srn_cexrt", "srn_ave_cexrt"], "TIMED_NET_MEASURE"),
    "rate": "RATE",
}

# The variable that holds "ltimep" or "rtimep", so that caches see it read. No name in a deck has a bracket.
BOUNDARY_SIDE = "(boundary side)"

# These may be given a time, which they ignore.
TIME_IS_OPTIONAL = frozenset({"simpt"})


def takes_time(measure: str) -> bool:
    return TOKEN_OF[measure].startswith("TIMED")
