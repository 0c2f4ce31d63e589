"""The columns of the observation of `Sleep-v0`, which has a row for each radio.

A radio's *files* are those that it has yet to pass on, whether they wait at it or are still
upstream. Estimates take each link at the plan's rate. Times are in units of `TIME_UNIT_MS`.
"""

from collections import namedtuple
from typing import Any

TIME_UNIT_MS = 100
LOW, HIGH = -1, 4  # of every entry. A time of HIGH also stands for "never"
QUICK_MS, SLOW_MS = 30, 60  # delays that a file may meet, for the columns of tight paths

MEANING = {
    "active": "1 if the plan keeps it awake. The row of any other radio is all 0",
    "light": "1 at a depth between on and the deepest",
    "deep": "1 at the deepest depth",
    "rising": "1 while it comes up",
    "ramp_left": "The time until its ramp ends",
    "to_on": "The time until it could be on",
    "to_ssb": "The time until the next SSB",
    "quiet": "The time since bits last waited at it",
    "has_waiting": "1 if bits wait at it",
    "has_files": "1 if it has files",
    "work_here": "The time to send the bits that wait at it",
    "work_coming": "The time to send those that are still upstream",
    "age": "The age of its oldest file",
    "slack": "How long it can put off coming up before a file is late, here or downstream",
    "slack_at_ssb": "How long it could still put off sending, if it slept until the next SSB",
    "margin": "The least time that one of its files would have to spare, if all radios came up now",
    "to_data": "The time until bits would wait at it, if all radios came up now",
    "feeder_to_on": "`to_on` of the radio that feeds its site",
    "feeder_slack": "That radio's `slack`",
    "next_to_on": "The longest `to_on` downstream, on its files' paths",
    "budget": "The delay budget",
    "load": "The square root of its occupancy in the plan",
    "path_load": "The same for the fullest radio on any path through it",
    "hops_above": "Half the number of hops between the donor and it",
    "hops_below": "Half the most hops after its own",
    "file_rate": "The square root of the mean number of its files that arrive in a unit of time",
    "tight_rate": f"The same for files whose path leaves under {SLOW_MS} ms of the budget",
    "very_tight_rate": f"The same for under {QUICK_MS} ms",
    "longest_path": "The longest that a file through it takes from donor to UE, with no waiting",
    "mean_path": "The mean of that time",
}
SLEEP_COLUMNS = tuple(MEANING)
# The index of each column, such as `AT.slack`, in a form that compiled code can read.
AT: Any = namedtuple("At", SLEEP_COLUMNS)(*range(len(SLEEP_COLUMNS)))
