"""Dates as people write them in the names of files and sessions."""

import re

YEAR = r"(?:19|20)\d\d"
_MONTH = r"(?:0[1-9]|1[0-2])"
_DAY = r"(?:0[1-9]|[12]\d|3[01])"

_YEAR_FIRST = rf"{YEAR}([-_.]?){_MONTH}\1{_DAY}"  # 2021-08-27, 20210827
_YEAR_LAST = rf"{_DAY}([-_.]){_DAY}\2{YEAR}"  # 27_08_2021, 08-27-2021
_SHORT_YEAR = rf"\d\d([-.]){_MONTH}\3{_DAY}"  # 21-08-27
_END = r"(?=\D|$|\d{4}(?:\d\d)?(?!\d))"  # no digit follows, but for a time of day

DATE = re.compile(rf"(?<!\d)(?:{_YEAR_FIRST}|{_YEAR_LAST}|{_SHORT_YEAR}){_END}")
