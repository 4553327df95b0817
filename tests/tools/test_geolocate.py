"""geolocate, against rays that are traced here with scipy's rotations and WGS 84's formulas."""

import re

import numpy as np
import pytest
import rasters
from osgeo import osr
from qgis.core import QgsProcessingException
from scipy.spatial.transform import Rotation

from blindpix.formats.navigation.stamps import line_stamps

A, E2 = 6378137.0, 6.69437999014e-3
LINES, SAMPLES, RATE, START = 60, 21, 20.0, 36000.25
FIELD, HOME = 40.0, (9.4, 48.2)
HEADING = "time,longitude,latitude,height,roll,pitch,heading"
TIMES = START + np.arange(LINES) / RATE
LOGGED = np.arange(35999, 36005, 0.02)


def flight(time, home=HOME, course=57.0):
    """Return longitude, latitude, height, roll, pitch and heading."""
    t, course = time - START, np.radians(course)
    longitude = home[0] + 60 * t * np.sin(course) / 111e3 / np.cos(np.radians(home[1]))
    heading = np.degrees(course) + 9 * np.sin(t - 1.5)
    place = (longitude + 180) % 360 - 180, home[1] + 60 * t * np.cos(course) / 111e3, 1700 + 2 * t
    return np.array([*place, 6 * np.sin(1.3 * t), 3 + 2 * np.cos(t), heading % 360])


def cartesian(longitude, latitude, height):
    lon, lat = np.radians([longitude, latitude])
    normal = A / np.sqrt(1 - E2 * np.sin(lat) ** 2)
    ring = (normal + height) * np.cos(lat)
    up = (normal * (1 - E2) + height) * np.sin(lat)
    return np.array([ring * np.cos(lon), ring * np.sin(lon), up])


def geographic(x, y, z):
    ring, lat = np.hypot(x, y), 0.0
    for _ in range(6):
        normal = A / np.sqrt(1 - E2 * np.sin(lat) ** 2)
        lat = np.arctan2(z + E2 * normal * np.sin(lat), ring)
    height = ring / np.cos(lat) - normal
    return np.array([np.degrees(np.arctan2(y, x)), np.degrees(lat), height])


def traced(poses, ground, boresight=(0, 0, 0), across=None, stride=100):
    """Walk down each ray in strides, and halve the step that meets the ground."""
    if across is None:
        across = np.tan(np.radians(FIELD / 2)) * np.linspace(-1, 1, 2 * SAMPLES + 1)[1::2]
    views = np.c_[0 * across, across, 1 + 0 * across]
    views = Rotation.from_euler("xyz", boresight, degrees=True).apply(views)
    directions = []
    for pose in poses.T:
        here, steps = cartesian(*pose[:3]), ([0, 1e-5, 0], [1e-5, 0, 0], [0, 0, -1])
        axes = np.array([cartesian(*(pose[:3] + step)) - here for step in steps])
        axes /= np.linalg.norm(axes, axis=1, keepdims=True)
        directions.append(Rotation.from_euler("xyz", pose[3:], degrees=True).apply(views) @ axes)
    directions, origins = np.transpose(directions, (2, 0, 1)), cartesian(*poses[:3])[..., None]
    distance = np.full(directions.shape[1:], 700.0)
    for step in [stride] * int(800 / stride) + list(stride / 2.0 ** np.arange(1, 16)):
        place = geographic(*(origins + (distance + step) * directions))
        distance += step * (place[2] > ground(*place[:2]))
    return geographic(*(origins + distance * directions))


def apart(found, expected):
    return np.linalg.norm(cartesian(*found) - cartesian(*expected), axis=0)


def level(longitude, latitude):
    return 500 + 0 * longitude


def slope(longitude, latitude):
    return 500 + 9000 * ((longitude - HOME[0] + 90) % 180 - 90) - 15000 * (latitude - HOME[1])


def write_dem(path, ground, home=HOME, cell=2e-4, half=60):
    steps = cell * np.arange(-half, half + 1)
    heights = ground(home[0] + steps, home[1] - steps[:, None]).astype("f4")
    corner = home[0] - (half + 0.5) * cell, cell, 0, home[1] + (half + 0.5) * cell, 0, -cell
    return rasters.write(
        path, heights, nodata=-32768, transform=corner, crs=osr.SRS_WKT_WGS84_LAT_LONG
    )


def write_log(path, time=LOGGED, poses=None, heading=HEADING):
    rows = np.vstack([time, flight(time) if poses is None else poses]).T
    np.savetxt(path, rows, "%.9f", ",", header=heading, comments="")
    return path


@pytest.fixture(scope="module")
def flat():
    return traced(flight(TIMES), level)


@pytest.fixture
def locate(run, tmp_path):
    """Return the (3, line, sample) IGM with NaN for no place, and all that the tool said."""

    def locate(navigation=None, keys="", counter=(1,) * LINES, **parameters):
        counts = np.ones((2, len(counter), SAMPLES), "u2")
        counts[0, :, 0] = np.mod(counter, 2**16)
        scene = rasters.write(tmp_path / "scene.bsq", counts)
        with scene.with_suffix(".hdr").open("a") as header:
            header.write(keys)
        usual = {"FIELD_OF_VIEW": FIELD, "GROUND_HEIGHT": 500, "START_TIME": START}
        results = run(
            "geolocate",
            INPUT=scene,
            NAVIGATION=navigation or write_log(tmp_path / "log.csv"),
            OUTPUT=tmp_path / "igm.bil",
            **{**usual, "FRAME_RATE": RATE, **parameters},
        )
        igm = rasters.read(results["OUTPUT"])
        assert results["LOCATED_COUNT"] == (igm[0] != -9999).sum()
        return np.where(igm == -9999, np.nan, igm), " ".join(results["WARNINGS"]), results["LOG"]

    return locate


def test_a_rolling_pitching_crabbing_flight_over_a_slope(locate, tmp_path):
    dem = write_dem(tmp_path / "dem.tif", slope)
    igm, warnings, log = locate(DEM=dem, BORESIGHT="1.5, -2, 3")
    assert apart(igm, traced(flight(TIMES), slope, (1.5, -2, 3))).max() < 0.05
    assert not warnings
    assert "are taken to have the datum of" in log


def test_the_signs_of_the_angles(locate, tmp_path):
    """Heading east with the right wing down and the nose up, the sensor looks north and east."""
    poses = np.array([[*HOME, 1500, 10, 5, 90]] * LINES).T
    poses[0] += 4e-5 * np.arange(LINES)
    log = write_log(tmp_path / "log.csv", np.arange(LINES), poses, "line_from_0" + HEADING[4:])
    igm = locate(log)[0][:, 0]
    north, east = (igm[1] - HOME[1]) * 111.2e3, (igm[0] - HOME[0]) * 74.3e3
    assert (north[10], east[10]) == pytest.approx((177, 87.5), abs=0.5)
    assert north[0] > north[-1]
    np.testing.assert_allclose(locate(log, FLIP=True)[0][:, 0], igm[:, ::-1], atol=1e-7)


def test_a_projected_dem_in_feet_with_a_scale(locate, tmp_path):
    utm, degrees = osr.SpatialReference(), osr.SpatialReference()
    utm.ImportFromEPSG(32632)
    degrees.ImportFromEPSG(4326)
    row, column = np.indices((120, 120)).reshape(2, -1) + 0.5
    corner = 528300.0, 25.0, 0.0, 5340100.0, 0.0, -25.0
    points = np.c_[corner[0] + 25 * column, corner[3] - 25 * row].tolist()
    latitude, longitude, _ = np.transpose(
        osr.CoordinateTransformation(utm, degrees).TransformPoints(points)
    )
    stored = np.rint(slope(longitude, latitude) / 0.3048 * 10).reshape(120, 120).astype("i4")
    dem = rasters.write(tmp_path / "dem.bsq", stored, transform=corner, crs=utm.ExportToWkt())
    with dem.with_suffix(".hdr").open("a") as header:
        header.write("data gain values = {0.1}\ndata units = ft\n")
    assert apart(locate(DEM=dem)[0], traced(flight(TIMES), slope)).max() < 0.1


def test_a_ridge_hides_the_ground_behind_it(locate, tmp_path):
    def ridge(longitude, latitude):
        return 500 + 0 * longitude + 300 * np.maximum(1 - np.abs(latitude - 48.2026) / 4e-4, 0)

    igm = locate(DEM=write_dem(tmp_path / "dem.tif", ridge))[0]
    expected, unhindered = traced(flight(TIMES), ridge, stride=0.5), traced(flight(TIMES), level)
    assert apart(igm, expected).max() < 0.1
    behind = (unhindered[1] > 48.2030) & (expected[1] < 48.2026)
    assert behind.sum() > 10
    assert (igm[2, behind] > 600).all()


@pytest.mark.parametrize("dem_longitude", [None, 180, -180])
def test_across_north_and_the_date_line(locate, tmp_path, dem_longitude):
    home = 179.99999, -17.0
    log = write_log(tmp_path / "log.csv", poses=flight(LOGGED, home, 2))
    dem = dem_longitude and write_dem(
        tmp_path / "dem.tif", lambda x, y: level(x + y, y), (dem_longitude, -17)
    )
    igm, warnings, _ = locate(log, DEM=dem)
    assert apart(igm, traced(flight(TIMES, home, 2), level)).max() < 0.05
    assert np.ptp(igm[0]) > 359
    assert not warnings


def test_sbet(locate, flat, tmp_path):
    records, poses = np.zeros((len(LOGGED), 17)), flight(LOGGED)
    records[:, 0], records[:, 3], records[:, 10] = LOGGED + 3 * 86400, poses[2] + 47, 0.4
    records[:, [2, 1, 7, 8, 9]] = np.radians(poses[[0, 1, 3, 4, 5]].T)
    records[:, 9] += 0.4
    records.tofile(tmp_path / "sbet.out")
    keys = "fps = 20.00\nStart Time = UTC TIME: 09:59:42\n"
    timing = {"START_TIME": None, "FRAME_RATE": None, "TIME_OFFSET": 18.25}
    igm, warnings, _ = locate(tmp_path / "sbet.out", keys, **timing, HEIGHT_OFFSET=-47)
    assert apart(igm, flat).max() < 0.05
    assert "timed by the header" in warnings
    assert "above the ellipsoid" in locate(tmp_path / "sbet.out", keys, **timing)[1]


def write_sentences(path, stamps, home=HOME, later=0):
    """`stamps` are the sentences that follow some ticks of 0.02 s."""
    lines = ["$GPZDA,095959.00,03,05,2021,,*6F", "$GPGGA,0959\x7f,,"]
    for tick, time in enumerate(LOGGED):
        longitude, latitude, height, roll, pitch, heading = flight(time, home)
        if tick % 5 == 0:
            day = round(time + later, 2) % 86400
            clock = f"{day // 3600:02.0f}{day // 60 % 60:02.0f}{day % 60:05.2f}"
            x, y = (f"{-a // 1 * 100 + -a % 1 * 60:.7f}" for a in (longitude, latitude))
            lines.append(f"$GPGGA,{clock},{y},S,0{x},W,1,09,0.9,{height:.3f},M,30.1,M,,*47")
        lines.append(f"$PRDID,{pitch:.4f},{roll:.4f},{heading:.4f}*5B")
        lines += [stamps[tick]] if tick in stamps else []
    path.write_text("\r\n".join(lines))
    return path


def pulses(*ticks, wrap=1000):
    return {tick: f"$SPTSMP,2500,{1 + 20 * n % wrap},0*00" for n, tick in enumerate(ticks) if tick}


SOUTH_WEST = -70.3, -33.1
FIRST_FRAME = {70: "$SPTSMP2,750*00"}  # 0.75 s before 36001


@pytest.mark.parametrize(
    ("stamps", "keys"),
    [
        (pulses(70, 120, 170, 220, 270, wrap=60), "fps = 19.5"),
        (pulses(49, 120, 149, 220, 270), ""),
        (pulses(70, 151, 170, 0, 270), ""),
        ({**pulses(49, 99, 149, 199), **FIRST_FRAME}, ""),
        (FIRST_FRAME, "fps = 20"),
        (
            {10: "$SPTSMP2,900*00", **FIRST_FRAME, 270: "$SPTSMP2,10*00"},
            "fps = 20\nStart Time = {}",
        ),
    ],
    ids=["restart", "early", "late and lost", "both", "first frame", "several lines"],
)
@pytest.mark.parametrize("midnight", [False, True])
def test_specim_sentences(locate, tmp_path, stamps, keys, midnight):
    path = write_sentences(tmp_path / "line.nav", stamps, SOUTH_WEST, midnight * 50399)
    keys = keys.format("23:59:59.4" if midnight else "10:00:00.4") + "\n"
    igm, warnings, log = locate(path, keys, START_TIME=None, FRAME_RATE=None)
    assert apart(igm, traced(flight(TIMES, SOUTH_WEST), level)).max() < 0.05
    assert ("above mean sea level" in log, warnings) == (True, "")


def test_the_stamps_of_two_lines_stay_apart():
    seconds, frames = np.r_[100:104, 160:163], np.array([1, 21, 41, 61, 1, 21, 41])
    first, second = line_stamps(seconds, np.full(7, 0.25), frames, [])
    assert (first.time[0], second.time[0], second.values[0, 0]) == (100.25, 160.25, 0)


def test_several_lines_need_a_start_time(locate, tmp_path):
    path = write_sentences(tmp_path / "a.nav", {**FIRST_FRAME, 270: "$SPTSMP2,10*00"}, SOUTH_WEST)
    with pytest.raises(QgsProcessingException, match="times 2 flight lines"):
        locate(path, START_TIME=None)


def test_the_ways_to_time_the_lines_agree(locate, flat, tmp_path):
    np.savetxt(tmp_path / "times.txt", TIMES - 2)
    backwards = np.c_[np.arange(LINES), 1e3 * TIMES][::-1]
    np.savetxt(tmp_path / "ms.csv", backwards, "%d", ",", header="line,time (ms)")
    numbered = write_log(
        tmp_path / "lines.csv",
        (LOGGED - START - 0.1) * RATE,
        flight(LOGGED),
        "line_from_0" + HEADING[4:],
    )
    for navigation, parameters in (
        (None, {"LINE_TIMES": tmp_path / "times.txt", "TIME_OFFSET": 2}),
        (None, {"LINE_TIMES": tmp_path / "ms.csv"}),
        (None, {"TIME_OFFSET": START}),
        (write_log(tmp_path / "rows.csv", TIMES), {"FRAME_RATE": None}),
        (numbered, {"TIME_OFFSET": -0.1}),
    ):
        assert apart(locate(navigation, START_TIME=None, **parameters)[0], flat).max() < 0.05


KEPT = np.delete(np.arange(LINES), [1, 17, 18, 19, 44, 58])
OWL = "sensor type = AisaOWL\n"
BY_LINE = "line_from_0" + HEADING[4:]


@pytest.mark.parametrize("timing", ["start", "stamps", "frames", "lines", "all rows", "own rows"])
def test_the_frame_counter_times_the_lines_after_lost_frames(locate, tmp_path, timing):
    poses, log = flight(TIMES, SOUTH_WEST), tmp_path / "log.csv"
    write = {
        "start": lambda: write_log(log, poses=flight(LOGGED, SOUTH_WEST)),
        "stamps": lambda: write_sentences(log, pulses(70, 120, 170), SOUTH_WEST),
        "frames": lambda: write_log(log, np.arange(LINES), poses, BY_LINE),
        "lines": lambda: write_log(log, np.arange(len(KEPT)), poses[:, KEPT], BY_LINE),
        "all rows": lambda: write_log(log, TIMES, poses),
        "own rows": lambda: write_log(log, TIMES[KEPT], poses[:, KEPT]),
    }
    start = START if timing == "start" else None
    igm, _, said = locate(write[timing](), OWL, 65500 + KEPT, START_TIME=start)
    assert apart(igm, traced(poses[:, KEPT], level)).max() < 0.05
    assert "shows 6 lost frame(s)" in said


def test_a_first_sample_that_is_no_counter_is_not_taken_for_one(locate, flat):
    counts = np.random.default_rng(0).integers(900, 905, LINES)
    assert apart(locate(None, OWL, counts)[0], flat).max() < 0.05


def test_lost_frames_that_cannot_be_placed_are_refused(locate, flat, tmp_path):
    def refused(message, *given, **parameters):
        with pytest.raises(QgsProcessingException, match=message):
            locate(*given, **parameters)

    numbered = write_log(tmp_path / "lines.csv", np.arange(LINES), flight(TIMES), BY_LINE)
    refused("numbers 60 lines, but .* has 54, so frames were lost", numbered, "", KEPT)
    rows = write_log(tmp_path / "rows.csv", TIMES)
    refused("a row for each of 60 frames, .* has 54 lines", rows, "", KEPT, START_TIME=None)
    refused("runs backwards at line 30", None, OWL, np.r_[100:130, 0:30])
    header = "fps = 20\nStart Time = UTC TIME: 23:59:58\nStop Time = UTC TIME: 00:00:0{}\n"
    refused(
        "lasted 6.0 s, but its 60 lines fill only 3.0 s", None, header.format(4), FRAME_RATE=None
    )
    assert "lasted 6.0 s" in locate(None, header.format(4))[1]
    assert not locate(None, header.format(2), FRAME_RATE=None)[1]
    (tmp_path / "scene.log").write_text(
        "Dropped Frame Log\n 4 dropped frame incidents, 6 dropped frames"
    )
    refused("counts 6 dropped frames.*Give LINE_TIMES", None, "", KEPT)
    np.savetxt(tmp_path / "times.txt", TIMES[KEPT])
    assert (
        apart(locate(None, "", KEPT, LINE_TIMES=tmp_path / "times.txt")[0], flat[:, KEPT]).max()
        < 0.05
    )


def test_a_spreadsheets_table_in_radians(locate, flat, tmp_path):
    poses = flight(LOGGED)
    rows = np.vstack([poses[[1, 0, 2]], np.radians(poses[3:]), LOGGED]).T
    heading = "Lat;Lon;Altitude (m);Roll (rad);Pitch (rad);Yaw (rad);Time (s)\n"
    text = "\n".join(";".join(f"{value:.9f}" for value in row) for row in rows)
    (tmp_path / "log.csv").write_text(heading + text.replace(".", ","))
    assert apart(locate(tmp_path / "log.csv")[0], flat).max() < 0.05


@pytest.mark.parametrize("name", ["angles.csv", "vectors.bil"])
def test_view_angles(locate, tmp_path, name):
    angles = np.linspace(25, -15, SAMPLES)
    if name == "angles.csv":
        np.savetxt(tmp_path / name, np.c_[np.arange(SAMPLES), angles], delimiter=",")
    else:
        rasters.write(tmp_path / name, np.array([-angles, 0 * angles, 0 * angles])[:, None])
    igm = locate(FIELD_OF_VIEW=None, VIEW_ANGLES=tmp_path / name)[0]
    assert apart(igm, traced(flight(TIMES), level, across=np.tan(np.radians(angles)))).max() < 0.05


@pytest.mark.parametrize(
    ("lost", "message"),
    [((36001, 36002), "has a gap: no records for 2. lines"), ((36002.5, 4e4), "does not cover 1")],
)
def test_lines_without_navigation_get_no_place(locate, flat, tmp_path, lost, message):
    kept = LOGGED[(lost[0] + 1e-3 > LOGGED) | (lost[1] < LOGGED)]
    igm, warnings, _ = locate(write_log(tmp_path / "log.csv", kept))
    missing = (lost[0] + 1e-3 < TIMES) & (lost[1] + 1e-3 > TIMES)
    np.testing.assert_array_equal(np.isnan(igm[0]).any(1), missing)
    assert apart(igm, flat)[~missing].max() < 0.05
    assert re.search(message, warnings)


def test_a_dem_with_a_void_and_an_edge_invents_no_place(locate, flat, tmp_path):
    def holed(longitude, latitude):
        return np.where(np.hypot(longitude - 9.4015, latitude - 48.2) < 6e-4, -32768, 500)

    igm, warnings, _ = locate(DEM=write_dem(tmp_path / "dem.tif", holed, half=15))
    assert np.isnan(igm[0, (holed(*flat[:2]) < 0) | (np.abs(flat[1] - 48.2) > 0.0032)]).all()
    assert 0.3 < np.isfinite(igm[0]).mean() < 0.8
    assert np.nanmax(apart(igm, flat)) < 0.05
    assert "misses the swath there, has voids" in warnings


def in_radians(course):
    poses = flight(LOGGED, course=course)
    return np.vstack([poses[:3], np.radians(poses[3:])])


@pytest.mark.parametrize(
    ("log", "parameters", "message"),
    [
        ({"poses": in_radians(10)}, {}, "may be radians"),
        (
            {"poses": flight(LOGGED)[[0, 1, 2, 3, 4, 3]] * [[1], [1], [1], [1], [1], [-3]]},
            {},
            "off",
        ),
        ({}, {"FIELD_OF_VIEW": 0.7}, "span only 0.67 degrees"),
        ({}, {"GROUND_HEIGHT": None}, "flat at a height of 0"),
        ({}, {"BORESIGHT": "80 0 0"}, "above the horizon"),
    ],
)
def test_doubtful_input_gets_a_warning(locate, tmp_path, log, parameters, message):
    assert message in locate(write_log(tmp_path / "log.csv", **log), **parameters)[1]


@pytest.mark.parametrize(
    ("log", "parameters", "message"),
    [
        ({}, {"START_TIME": 100}, "log.csv does not cover 60 of the 60 lines.*35999.00 to"),
        ({}, {"FRAME_RATE": None}, "frame rate of .*scene.bsq is unknown"),
        ({"poses": in_radians(200)}, {}, "log.csv look like radians"),
        ({"time": LOGGED[::-1]}, {}, "runs backwards"),
        ({"heading": HEADING.replace("roll", "bank")}, {}, "no numbers under roll"),
        ({"poses": flight(LOGGED) * 1e4}, {}, "decimal degrees"),
        ({}, {"FIELD_OF_VIEW": None}, "either FIELD_OF_VIEW or VIEW_ANGLES"),
        ({}, {"GROUND_HEIGHT": 4000}, "comes down to 1700 m"),
        ({}, {"BORESIGHT": "0,5;1,5;0,2"}, "BORESIGHT cannot be"),
        ({}, {"DEM": (level, (10.4, 48.2))}, "None of the pixels.*dem.tif misses the swath"),
        ({}, {"DEM": (lambda x, y: 9 * level(x, y), HOME)}, "lies above the aircraft"),
    ],
)
def test_bad_input_is_explained(locate, tmp_path, log, parameters, message):
    if "DEM" in parameters:
        ground, home = parameters["DEM"]
        parameters = {"DEM": write_dem(tmp_path / "dem.tif", lambda x, y: ground(x + y, y), home)}
    with pytest.raises(QgsProcessingException, match=message):
        locate(write_log(tmp_path / "log.csv", **log), **parameters)
    assert not list(tmp_path.glob("*igm*"))


def test_the_simulated_navigation_gives_the_simulated_igm(run, small_flight, tmp_path):
    flown = {key: small_flight[key] for key in ("NAVIGATION", "DEM", "FIELD_OF_VIEW")}
    found = run("geolocate", INPUT=small_flight["SCENE"], **flown, OUTPUT=tmp_path / "igm.tif")
    assert found["WARNINGS"] == []
    truth = rasters.read(small_flight["GEOLOCATION"])
    assert apart(rasters.read(found["OUTPUT"]), truth).max() < 0.15
    assert np.ptp(truth[2]) > 5
