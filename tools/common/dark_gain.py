"""Parameters for a maker's gains, and for counts that other software is to calibrate."""

from __future__ import annotations

from .parameters import Files, RasterOutput, Switch

GAIN = Files(
    "GAIN",
    "Gain files",
    "A raster of the focal plane, a table by band, Specim's .cal or a raw HySpex file. Several "
    "multiply. Counts less the dark are multiplied by it, and an absurd gain marks its element.",
    optional=True,
    advanced=True,
)
REPAIRED_REFERENCES = (
    Switch(
        "KEEP_DARK_LINES",
        "Keep the capture's dark lines",
        "Leaves them at the end of uncalibrated output, repaired to match and with their header "
        "key, for the maker's software.",
        optional=True,  # or QGIS would refuse the models that were saved without it
        advanced=True,
    ),
    *(
        RasterOutput(
            f"OUTPUT_{key}",
            f"Repaired {label}",
            f"{key}, repaired to match the counts. Use it in place of the original to calibrate "
            "them in other software.",
            optional=True,
            advanced=True,
            created=False,
        )
        for key, label in (
            ("COLD", "cold reference"),
            ("WARM", "warm reference"),
            ("DARK", "dark frames"),
        )
    ),
)
