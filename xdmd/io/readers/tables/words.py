"""The names that people give to columns of times, of labels and of positions."""

import re

_UNIT = r"(?:[ _]*[\[(/]\s*([^\])]*)[\])]?|_(s|ms|min|h|d|sec|seconds|hours|days|utc))?"
#: A capital T is a temperature. The groups hold the unit.
TIME = re.compile(
    r"(?!T\b|T_)(?i:(?:t|ds|times?|time_?value|dates?|date[ _/]?time|time[ _]?stamp"
    rf"|(?:sim|simulation|flow|elapsed|physical)[-_ ]?time|zeit|datum){_UNIT})"
)
#: Under these names, large numbers are a spreadsheet's days, and not a solver's seconds.
DATE = re.compile(r"(?i)dat[eu]|ds$")
#: These are the time if nothing else is, and else only count the rows.
COUNTER = re.compile(
    r"(?i)(time[ _]?)?(step|idx|index|iter(ation)?)|cycle|frame|period|year|week|day"
)
#: Such as "decimal date" or "TIMESTAMP_END", beside the time that is used.
OTHER_TIME = re.compile(r"(?i)(?<![a-z])(date|time|timestamp)(?![a-z])")
ROW_NUMBER = re.compile(r"(?i)row|id|no\.?|#|record|unnamed: 0")
#: The parts of a date that is split over columns, with the least and the most that each can be.
PARTS = {
    "year": (re.compile(r"(?i)year|yr|yy(yy)?|jahr"), 0, 9999),
    "quarter": (re.compile(r"(?i)quarter|qtr"), 1, 4),
    "month": (re.compile(r"(?i)month|mon?|mm|monat"), 1, 12),
    "week": (re.compile(r"(?i)week|wk"), 1, 53),
    "day": (re.compile(r"(?i)day|dy|dd?|tag"), 1, 31),
    "day of year": (re.compile(r"(?i)doy|j?day|day[ _]?of[ _]?year|julian[ _]?day|yday"), 1, 366),
    "hour": (re.compile(r"(?i)hour|hr|hh|stunde|time"), 0, 24),
    "minute": (re.compile(r"(?i)minute|min|mi|mn|mm"), 0, 59),
    "second": (re.compile(r"(?i)second|sec|ss"), 0, 60),
}
HOUR_AND_MINUTE = re.compile(r"(?i)h(ou)?r?_?min(ute)?|hh:?mm|time|hour|hr|hh|utc|gmt|[ecmp]st")

#: What forecasting libraries call the label of a series, even if there is but one.
SERIES_ID = re.compile(r"(?i)unique_id|series_?id|item_id")
_THING = (
    r"series|station|stn|site|sensor|device|probe|gauge|well|location|city|country|region|store"
    r"|item|product|ticker|symbol|variable|member|run|point|cell|node"
)
#: Columns that label series or points, and measure nothing even if they hold numbers.
IDENTIFIER = re.compile(
    rf"(?i)id|unique_id|({_THING})s?[ _]?(id|no|nr|number|code)|stn|point|cell|node"
)
#: Columns that label series if they hold text.
LABEL = re.compile(rf"(?i)({_THING})([ _]?name)?")
#: What ParaView notes of each point or cell beside its fields.
BOOKKEEPING = re.compile(r"(?i)vtk.*|(point|cell|node)[ _]?type|block name")
PLACES = {
    axis: re.compile(
        rf"(?i)(points?|coordinates?|cell ?centers?)[:_ ][{n}{axis}]"
        rf"|(cell_)?{axis}([-_ ]?coord\w*)?( ?[\[(].*)?{more}"
    )
    for n, (axis, more) in enumerate({"x": "|lon(gitude)?", "y": "|lat(itude)?", "z": ""}.items())
}


def tells_time(name: str) -> bool:
    """Whether a header's cell names a time, or something that counts it."""
    forms = TIME, COUNTER, PARTS["year"][0]
    return any(form.fullmatch(name) for form in forms) or bool(re.match(r"(?i)date\b", name))
