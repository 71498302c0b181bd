"""Modules that have moved since a release. Their old import paths give the same modules."""

import importlib
import sys
from importlib.machinery import ModuleSpec
from types import ModuleType

MOVED = {
    "tsjax.config": "tsjax.spec.config",
    "tsjax.data.arrays": "tsjax.data.read.formats.arrays",
    "tsjax.data.assemble": "tsjax.data.read.assemble",
    "tsjax.data.cells": "tsjax.data.read.tables.cells",
    "tsjax.data.channels": "tsjax.data.read.tables.channels",
    "tsjax.data.cycles": "tsjax.data.periods.evidence",
    "tsjax.data.dates": "tsjax.data.read.spelling.dates",
    "tsjax.data.decode": "tsjax.data.read.formats.decode",
    "tsjax.data.delimited": "tsjax.data.read.formats.delimited",
    "tsjax.data.download": "tsjax.data.benchmarks.download",
    "tsjax.data.files": "tsjax.data.read.formats.files",
    "tsjax.data.frames": "tsjax.data.read.formats.frames",
    "tsjax.data.grid": "tsjax.data.read.times.place_rows",
    "tsjax.data.header": "tsjax.data.read.tables.header",
    "tsjax.data.kinds": "tsjax.data.read.spelling.kinds",
    "tsjax.data.layout": "tsjax.data.read.tables.layout",
    "tsjax.data.limits": "tsjax.data.read.limits",
    "tsjax.data.long": "tsjax.data.read.tables.long",
    "tsjax.data.numbers": "tsjax.data.read.spelling.numbers",
    "tsjax.data.options": "tsjax.data.read.options",
    "tsjax.data.published": "tsjax.data.benchmarks.reader",
    "tsjax.data.repairs": "tsjax.data.read.repairs",
    "tsjax.data.sheets": "tsjax.data.safe_csv",
    "tsjax.data.steps": "tsjax.data.read.times.infer_step",
    "tsjax.data.table": "tsjax.data.read.tables.raw",
    "tsjax.data.timeline": "tsjax.data.read.times.find_column",
    "tsjax.data.timestamps": "tsjax.data.read.times.parse_column",
    "tsjax.data.workbook": "tsjax.data.read.formats.workbook",
    "tsjax.data.zones": "tsjax.data.read.times.apply_zone",
    "tsjax.engine.code_digest": "tsjax.spec.code_digest",
    "tsjax.engine.folder": "tsjax.store.folder",
    "tsjax.engine.grid": "tsjax.spec.grid",
    "tsjax.engine.predictor": "tsjax.store.predictor",
    "tsjax.engine.record": "tsjax.store.record",
    "tsjax.engine.resolve": "tsjax.spec.resolve",
    "tsjax.engine.results": "tsjax.store.results",
    "tsjax.engine.slurm": "tsjax.cluster.submit",
    "tsjax.engine.slurm_job": "tsjax.cluster.job",
    "tsjax.engine.slurm_queue": "tsjax.cluster.squeue",
    "tsjax.engine.slurm_settings": "tsjax.cluster.settings",
    "tsjax.engine.status": "tsjax.store.status",
    "tsjax.engine.storage": "tsjax.store.storage",
    "tsjax.engine.trial": "tsjax.spec.trial",
    "tsjax.engine.trial_folder": "tsjax.store.trial_folder",
    "tsjax.forecast.terminal": "tsjax.terminal.forecast",
    "tsjax.recipes": "tsjax.spec.recipes",
    "tsjax.report.baseline": "tsjax.analysis.baseline",
    "tsjax.report.closing": "tsjax.terminal.closing",
    "tsjax.report.comparison": "tsjax.analysis.comparison",
    "tsjax.report.disturbances": "tsjax.analysis.disturbances",
    "tsjax.report.findings": "tsjax.analysis.findings",
    "tsjax.report.merged": "tsjax.analysis.merged",
    "tsjax.report.probe": "tsjax.analysis.probe",
    "tsjax.report.problems": "tsjax.analysis.problems",
    "tsjax.report.progress": "tsjax.terminal.progress",
    "tsjax.report.published": "tsjax.analysis.published",
    "tsjax.report.robustness": "tsjax.analysis.robustness",
    "tsjax.report.statistics": "tsjax.analysis.statistics",
    "tsjax.report.table": "tsjax.report.markup",
    "tsjax.report.text": "tsjax.spec.naming",
    "tsjax.train.classical": "tsjax.solve.classical",
    "tsjax.train.classical.fit": "tsjax.solve.classical.fit",
    "tsjax.train.classical.ridge": "tsjax.solve.classical.seasonal",
    "tsjax.train.classical.smoothing": "tsjax.solve.classical.smoothing",
    "tsjax.train.ridge": "tsjax.solve.ridge",
    "tsjax.train.ridge.solver": "tsjax.solve.ridge.solver",
}


class OldPaths:
    """An import finder and loader, for `sys.meta_path`."""

    def find_spec(self, name: str, path: object = None, target: object = None) -> ModuleSpec | None:
        return ModuleSpec(name, self) if name in MOVED else None  # type: ignore[arg-type]

    def create_module(self, spec: ModuleSpec) -> None:
        """Python makes a blank module, which `exec_module` replaces."""

    def exec_module(self, module: ModuleType) -> None:
        sys.modules[module.__name__] = importlib.import_module(MOVED[module.__name__])
