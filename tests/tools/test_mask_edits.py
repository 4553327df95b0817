"""Editing a mask, comparing flags, and the colours of both."""

import numpy as np
import pytest
import rasters
from handmade import save_mask, scene
from qgis.core import QgsProcessingException

from blindpix.algorithms.codes import DEFECT_NAMES, FLAG_NAMES
from blindpix.formats.masks.rasters import DEFECT_COLOURS, FLAG_COLOURS, VERDICTS

# Linear RGB as the three kinds of dichromat see it: Machado, Oliveira and Fernandes (2009).
SIGHTS = {
    "normal": np.eye(3),
    "protan": [[0.152, 1.053, -0.205], [0.115, 0.786, 0.099], [-0.004, -0.048, 1.052]],
    "deutan": [[0.367, 0.861, -0.228], [0.280, 0.673, 0.047], [-0.012, 0.043, 0.969]],
    "tritan": [[1.256, -0.077, -0.179], [-0.078, 0.931, 0.148], [0.005, 0.691, 0.304]],
}
TO_XYZ = np.array([[0.4124, 0.3576, 0.1805], [0.2126, 0.7152, 0.0722], [0.0193, 0.1192, 0.9505]])


@pytest.mark.parametrize("sight", SIGHTS)
def test_colour_blind_users_can_tell_the_classes_apart(sight):
    for colours in (
        [DEFECT_COLOURS[bit] for bit in (0, *DEFECT_NAMES)],
        [FLAG_COLOURS[bit] for bit in {*FLAG_NAMES, 64}],
        [colour[:3] for _, colour in VERDICTS.values()],
    ):
        rgb = np.divide(colours, 255)
        linear = np.where(rgb > 0.04045, ((rgb + 0.055) / 1.055) ** 2.4, rgb / 12.92)
        xyz = (linear @ np.transpose(SIGHTS[sight])).clip(0, 1) @ TO_XYZ.T / TO_XYZ.sum(1)
        x, y, z = np.where(xyz > 0.008856, np.cbrt(xyz), 7.787 * xyz + 16 / 116).T
        lab = np.c_[116 * y, 500 * (x - y), 200 * (y - z)]
        distances = np.linalg.norm(lab[:, None] - lab, axis=2)
        assert distances[np.triu_indices(len(lab), 1)].min() > 20


@pytest.mark.parametrize(
    ("layout", "mark", "clear"), [("pushbroom", "1:0-2, :3", "2:0"), ("staring", "0:0-2;:3", "1:0")]
)
def test_editing_counts_as_the_layout_does(run, tmp_path, layout, mark, clear):
    mask = save_mask(tmp_path / "a.tif", [[0, 256, 2, 0], [1, 256, 0, 512]], layout)
    results = run("editmask", INPUT=mask, MARK=mark, CLEAR=clear, OUTPUT=tmp_path / "b.tif")
    assert rasters.read_plane(results["OUTPUT"]).tolist() == [[128, 384, 2, 128], [0, 256, 0, 640]]
    assert "Marked 4 and cleared 1" in results["LOG"] and not results["WARNINGS"]


def test_an_edit_that_is_wrong_or_idle_says_so(run, tmp_path):
    given = {"INPUT": save_mask(tmp_path / "a.tif", [[0, 1]]), "OUTPUT": tmp_path / "b.tif"}
    for edit, cause in (({"MARK": "0:1"}, "bands 1 to 1"), ({"MARK": "1", "CLEAR": ":1"}, "both")):
        with pytest.raises(QgsProcessingException, match=cause):
            run("editmask", **given, **edit)
    assert "change no element" in run("editmask", **given, CLEAR="1:0")["WARNINGS"][0]


@pytest.mark.parametrize("layout", ["pushbroom", "staring"])
def test_flags_are_compared_sample_by_sample(run, tmp_path, layout):
    names = {key: tmp_path / f"{key}.tif" for key in ("OUTPUT", "OUTPUT_MASK", "OUTPUT_FLAGS")}
    source = rasters.write(tmp_path / "c.tif", scene(40, plane=(20, 30)))
    run("injectdefects", INPUT=source, LAYOUT=layout, **names)
    truth = rasters.read(names["OUTPUT_FLAGS"]) != 0
    mine = np.random.default_rng(0).choice(np.uint8([0, 8, 64, 1, 2, 68]), truth.shape)
    flagged = np.isin(mine, [1, 2, 68])
    given = {"INPUT": rasters.write(tmp_path / "mine.tif", mine), "OUTPUT": tmp_path / "out.bil"}
    results = run("comparemasks", **given, REFERENCE=names["OUTPUT_FLAGS"])
    kinds = [flagged & truth, ~flagged & truth, flagged & ~truth]
    assert [results[key] for key in ("FOUND", "MISSED", "FALSE")] == [k.sum() for k in kinds]
    assert (rasters.read(results["OUTPUT"]) == kinds[0] + 2 * kinds[1] + 3 * kinds[2]).all()
    with pytest.raises(QgsProcessingException, match="two masks, or two flags"):
        run("comparemasks", INPUT=names["OUTPUT_MASK"], REFERENCE=names["OUTPUT_FLAGS"])
