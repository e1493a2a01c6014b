"""Analyse runs, other people's files, and objects in memory."""

from __future__ import annotations

from dataclasses import replace
from typing import Any, Unpack

from butlerlab.analysis.options import Options
from butlerlab.analysis.pipeline import run_analysis
from butlerlab.analysis.result import Analysis
from butlerlab.api.loading import Source, add_companions, assignment_of, load, standards_of
from butlerlab.api.options import accepting
from butlerlab.model.bench import UncertaintySettings
from butlerlab.model.data import About, Dataset
from butlerlab.model.errors import InputError
from butlerlab.model.options import AnalysisOptions, CompanionOptions, UncertaintyOptions, with_defaults
from butlerlab.storage.archives import Archives
from butlerlab.storage.config import load_limits
from butlerlab.storage.tables.columns import parse_stated

_FURTHEST_M = 1e6


def _add_stated(data: Dataset, options: AnalysisOptions) -> None:
    """What the user says of the bench and the unit replaces what the runs say."""
    if options["limits"]:
        data.limits, data.are_limits_stated = load_limits(options["limits"]), True
    if (range_m := options["range_m"]) is not None:
        if not 0 < range_m < _FURTHEST_M:
            raise InputError(f"the range must be a positive number of metres, not {range_m:g}.")
        data.chamber = data.chamber.model_copy(update={"range_m": range_m})
    if not 0 <= (options["connector_deg"] or 0) < 90:
        raise InputError(f"the connector's degrees must be from 0 to 90, not {options['connector_deg']:g}.")
    stated = {key: value for key, value in with_defaults(UncertaintyOptions, options).items() if value is not None}
    data.uncertainty = UncertaintySettings.from_dict(data.uncertainty.to_dict() | stated, "the option")
    data.serial = options["serial"] or data.serial
    operator, note = options["operator"], options["note"]
    data.about += About(operators=(operator,) if operator else (), notes=(note,) if note else ())


@accepting(AnalysisOptions)
def analyze(*sources: Source, **options: Unpack[AnalysisOptions]) -> Analysis:
    """Analyse everything that was measured on one unit. Several path measurements are averaged as repeats.

    A source is a run, a folder, a zip, a file, an `skrf.Network` or a `pandas.DataFrame`. Without `design`, it is a
    run's own, or the shipped one that the data fits. Each option takes the text of its flag. Frequencies may also be in
    hertz, `map`, `assign` and `columns` dictionaries, and `gate` a start and a stop in seconds. docs/reanalysis.md has
    the rest.
    """
    steering = Options(**options)
    if (options["thru"] is not None and options["cal"]) or (options["kit"] and not options["cal"]):
        raise InputError("give either --thru, or --cal with the --kit of its standards.")
    with Archives() as archives:
        companions: Any = {name: archives.opened(own) for name, own in with_defaults(CompanionOptions, options).items()}
        data = load(
            [archives.opened(source) for source in sources],
            options["design"],
            assignment_of(options["assign"]),
            standards_of(companions["cal"]),
            parse_stated(options["columns"]),
        )
        add_companions(data, companions)
        data.notes = [replace(note, message=archives.named(note.message)) for note in data.notes]
        data.sources = [source | {"path": archives.named(source["path"])} for source in data.sources]
    _add_stated(data, options)
    result = run_analysis(data, steering)
    if data.refusal and result.design is None:
        raise data.refusal
    return result
