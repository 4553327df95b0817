"""What follows from a tool's one declaration."""

import inspect
import json
import pickle

import numpy as np
import pytest
from osgeo import gdal
from qgis.core import QgsProcessingException
from rasters import write

from blindpix.processing_provider.algorithm import Algorithm
from blindpix.tools import all_tools
from blindpix.tools.common import shared
from blindpix.tools.common.parameters import Integer
from blindpix.tools.common.tool import MASKS, tool
from blindpix.workflows import api


@pytest.mark.parametrize("declared", all_tools(), ids=lambda each: each.id)
def test_the_function_describes_every_argument(provider, declared):
    function = getattr(api, declared.work.__name__)
    names = inspect.signature(function).parameters
    offered = provider.algorithm(declared.id).parameterDefinitions()
    assert {each.name().lower() for each in offered} <= set(names)
    described = function.__doc__.partition("Parameters\n----------")[2]
    assert [name for name in names if f"\n{name} : " not in described] == []
    assert pickle.loads(pickle.dumps(function)) is function


def test_a_misspelt_or_missing_keyword_is_refused(tmp_path):
    with pytest.raises(TypeError, match=r"'sampels'\. Did you mean 'samples'"):
        api.simulate(output=tmp_path, sampels=8)
    with pytest.raises(TypeError, match="output"):
        api.simulate()
    assert not list(tmp_path.iterdir())


@pytest.mark.parametrize("emissivity", [0, 1.2, np.nan])
def test_the_dialog_and_python_have_the_same_limits(run, small_flight, tmp_path, emissivity):
    given = {key: small_flight[key] for key in ("COLD", "WARM")}
    given.update(INPUT=given["COLD"], OUTPUT=tmp_path / "a.tif", BLACKBODY_EMISSIVITY=emissivity)
    with pytest.raises(QgsProcessingException, match=r"BLACKBODY_EMISSIVITY.* cannot be"):
        run("calibrate", **given)
    with pytest.raises(api.BlindpixError, match="above 0, at most 1"):
        api.calibrate(**{key.lower(): value for key, value in given.items()})


def test_one_declaration_gives_the_dialog_the_function_and_the_record(provider, tmp_path):
    shift = Integer("SHIFT", "Shift", "In columns.", default=1, minimum=0)

    @tool(
        id="roll",
        title="Roll a mask",
        group=MASKS,
        help="Moves a mask sideways.",
        tags=(),
        parameters=(shared.INPUT, shift, shared.MASK_AS_OUTPUT),
    )
    def roll(job):
        job.save_mask(np.roll(job.recordings("INPUT")[0].read()[:, 0], job["SHIFT"], 1))

    assert Algorithm(roll).create().parameterDefinition("SHIFT").minimum() == 0
    files = {
        "input": write(tmp_path / "a.tif", np.eye(3, dtype="u1")),
        "output": tmp_path / "b.tif",
    }
    written = gdal.Open(roll.function(**files)["OUTPUT"])
    assert written.ReadAsArray()[0].tolist() == [0, 1, 0]
    assert json.loads(written.GetMetadataItem("BLINDPIX_PARAMETERS")) == {
        "INPUT": "a.tif",
        "SHIFT": 1,
    }
    with pytest.raises(
        api.BlindpixError, match=r"SHIFT cannot be 1\.5\. Shift takes a whole number"
    ):
        roll.function(**files, shift=1.5)
