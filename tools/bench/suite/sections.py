"""Every section, in the order of the report."""

from . import (backlog, backup, bulk, cluster, compare, failover, idle, limits, packages,
               scaling, scheduling, sharing, soak, sqs, stalls, waits)
from .figures import Section

SPEED = [*compare.SECTIONS, sqs.SECTION, bulk.SECTION, packages.SECTION]
GROWTH = [backlog.SECTION, backup.SECTION, scaling.SECTION, limits.SECTION, idle.SECTION,
          soak.SECTION]
ALL = [*SPEED, *GROWTH, *sharing.SECTIONS, *scheduling.SECTIONS, waits.SECTION, stalls.SECTION,
       cluster.SECTION, failover.SECTION]

# What each word on the command line selects.
CHOICES: dict[str, list[Section]] = {
    **{section.name: [section] for section in ALL},
    "speed": SPEED,
    "growth": GROWTH,
    "all": ALL,
    "report": [],
}
