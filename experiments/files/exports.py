"""What the headings mean in the tables that other tools export."""

import re
from dataclasses import dataclass

from mulambda.experiments.files.sheet import normal_heading


@dataclass(frozen=True)
class Export:
    """One tool's table. The patterns match whole headings, in lower case."""

    sign: str  # a heading that only this tool writes
    variable: str = ""  # the prefix of a variable's heading
    output: str = ""  # that of an output's
    value: str = "(?!)"
    constraint: str = "(?!)"  # its values must be at most 0
    bookkeeping: str = "(?!)"  # neither a variable nor a result
    steps: str = ""  # a heading whose count is smaller where a trial was stopped early
    names_no_value: bool = False  # so its only result is the value

    def is_any(self, heading: str, *patterns: str) -> bool:
        return any(re.fullmatch(pattern, normal_heading(heading)) for pattern in patterns)


PLAIN = Export("(?!)")
OWN = Export("(?!)", value="value", constraint=r"constraint_\d+")  # evaluations.csv
_OPTUNA = Export(
    r"params_.+",
    variable="params_",
    output="user_attrs_",
    value=r"value(_.+)?",
    constraint=r"(system_attrs_)?constraints[:_].+",
)
_OPTUNA_DASHBOARD = Export(r"param .+", variable="param ", output="userattribute ")
_TUNE = Export(
    r"config/.+",
    variable="config/",
    bookkeeping=r"timestamp|checkpoint_dir_name|done|training_iteration|trial_id|date|pid|hostname"
    r"|node_ip|logdir|experiment_(id|tag)|should_checkpoint|time_(this_iter|total)_s|warmup_time"
    r"|(time|timesteps|iterations)_since_restore|(timesteps|episodes)_total",
    steps="training_iteration",
    names_no_value=True,
)
_AX = Export(
    "arm_name",
    bookkeeping=r"trial_index|arm_name|trial_status|generation_(method|node)|(\w+_)?reason"
    r"|is_feasible",
    names_no_value=True,
)
_DAKOTA = Export(
    "eval_id|obj_fn",
    value="obj_fn",
    bookkeeping=r"eval_id|interface|nln_(in)?eq_con_\d+",
    names_no_value=True,
)


def export_of(headings: set[str]) -> Export:
    """The kind of table that has these headings, which are in lower case."""
    if {"cell", "trial", "value", "feasible"} <= headings:
        return OWN
    for export in (_OPTUNA, _TUNE, _AX, _DAKOTA, _OPTUNA_DASHBOARD):
        if any(re.fullmatch(export.sign, heading) for heading in headings):
            return export
    return PLAIN
