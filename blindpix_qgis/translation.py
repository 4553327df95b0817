"""Loads the translation for QGIS's language, where there is one."""

from __future__ import annotations

from pathlib import Path

from qgis.core import QgsApplication
from qgis.PyQt.QtCore import QCoreApplication, QTranslator

FOLDER = Path(__file__).parent.parent / "i18n"


def install_translation(folder: Path = FOLDER) -> QTranslator | None:
    """Install blindpix_pt_BR.qm, or else blindpix_pt.qm, for instance. The caller keeps it."""
    translator = QTranslator()
    if not translator.load(f"blindpix_{QgsApplication.locale()}", str(folder)):
        return None
    QCoreApplication.installTranslator(translator)
    return translator
