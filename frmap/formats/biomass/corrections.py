"""Whether ESA's processor removed the phase screen and the range delay.

The annotation says so of neither. Its flags are the processor's settings, and stay true when a
step was skipped.
"""

from dataclasses import replace

from frmap.findings import finding
from frmap.scene.metadata import Metadata
from frmap.storage.headers import FLAGS, Fields

ROTATION_SETTING = "processingParameters/faradayRotationCorrectionFlag"
#: If this is false, no ionospheric step ran.
POLARIMETRIC_SETTING = "processingParameters/polarimetricCorrectionFlag"
_PHASE_SETTING = "processingParameters/ionosphericPhaseScreenCorrectionFlag"
_DELAY_SETTING = "processingParameters/groupDelayCorrectionFlag"
_QUALITY = "quality/overallProductQualityIndex"
ENTRIES = (ROTATION_SETTING, POLARIMETRIC_SETTING, _PHASE_SETTING, _DELAY_SETTING, _QUALITY)

_HEIGHT_FAILED, _PHASE_AND_DELAY_SKIPPED = 1 << 24, 1 << 28


def with_phase_and_delay(metadata: Metadata, fields: Fields, rotation_removed: bool) -> Metadata:
    """With no setting, each goes with the rotation, as it does by default."""
    quality = fields.count(_QUALITY, default=0)
    # A rotation that was to be removed, and was not, shows that the whole step did not run.
    ran = rotation_removed or fields.choice(ROTATION_SETTING, FLAGS) is False
    ran &= fields.choice(POLARIMETRIC_SETTING, FLAGS) is not False
    if skipped := bool(quality & _PHASE_AND_DELAY_SKIPPED):
        metadata = metadata.with_notes(finding("agency-skipped-phase"))
    if rotation_removed and quality & _HEIGHT_FAILED:
        metadata = metadata.with_notes(finding("agency-height-failed"))

    def removed(setting: str) -> bool:
        wanted = fields.choice(setting, FLAGS)
        return ran and not skipped and (rotation_removed if wanted is None else wanted)

    return replace(
        metadata, phase_corrected=removed(_PHASE_SETTING), delay_corrected=removed(_DELAY_SETTING)
    )
