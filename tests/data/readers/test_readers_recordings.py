import io

import numpy as np
import pytest

from lsb_bayes import ReadError, ReadWarning, read, read_all

pytestmark = pytest.mark.filterwarnings("error::UserWarning")
X = np.random.default_rng(0).uniform(-0.5, 0.5, 20_000)
COUNTS = np.round(X * 30_000).astype("int32")


@pytest.fixture
def path(tmp_path):
    return tmp_path / "recording"


def patch(path, start, content):
    with path.open("r+b") as file:
        file.seek(start)
        file.write(content)


@pytest.mark.parametrize("kind", ["WAV", "WAVEX", "RF64", "W64", "AIFF", "CAF", "AU", "FLAC", "OGG"])
def test_sound_is_read_whole_or_said_to_be_cut(path, kind):
    pytest.importorskip("soundfile").write(path, X, 8000, format=kind)
    assert len(read(path)) == len(X)
    whole = path.read_bytes()
    for length in (len(whole) * 3 // 4, len(whole) - 20):
        path.write_bytes(whole[:length])
        with pytest.raises((ReadError, ReadWarning), match=r"cut short|damaged"):
            read(path)


@pytest.mark.parametrize("subtype", ["GSM610", "G721_32", "MS_ADPCM", "IMA_ADPCM", "ULAW", "NMS_ADPCM_32"])
def test_compressed_wav(path, subtype):
    wave = 0.5 * np.sin(np.arange(4000) / 10)
    pytest.importorskip("soundfile").write(path, wave, 8000, subtype, format="WAV")
    y = read(path)
    assert 4000 <= len(y) <= (4040 if subtype == "IMA_ADPCM" else 4000)  # whose writer counts its padding
    assert np.corrcoef(y[:4000], wave)[0, 1] > 0.95


def test_sound_of_undeclared_length(path):
    soundfile, long = pytest.importorskip("soundfile"), np.tile(X, 4)
    soundfile.write(path, long, 8000, format="FLAC")
    patch(path, 22, bytes(20))
    np.testing.assert_allclose(read(path), long, atol=1e-4)
    soundfile.write(path, X, 8000, format="WAV")
    for size in (0xFFFFFFFF, 0x7FFFF000):
        patch(path, 40, size.to_bytes(4, "little"))
        np.testing.assert_allclose(read(path), X, atol=1e-4)


def write_edf(path, kind="Edf"):
    edfio = pytest.importorskip("edfio")
    signal = getattr(edfio, f"{kind}Signal")(
        X[:300], 100, physical_dimension="uV", physical_range=(-1.5, 2.5)
    )
    getattr(edfio, kind)([signal], annotations=[edfio.EdfAnnotation(0, None, "start")]).write(path)


LOW, HIGH, DIGITAL_LOW = (256 + 2 * start for start in (104, 112, 120))


@pytest.mark.parametrize("kind", ["Edf", "Bdf"])
def test_edf_ranges_with_commas_or_decimals(path, kind):
    write_edf(path, kind)
    patch(path, LOW, b"-1,5\0\0\0\0")
    if kind == "Edf":
        patch(path, DIGITAL_LOW, b"-32768.0")
    np.testing.assert_allclose(read(path), X[:300], atol=1e-4)
    assert read(path).attrs["units"] == "uV"


@pytest.mark.parametrize(
    ("start", "field"), [(HIGH, "-1.5"), (HIGH, ""), (LOW, "n/a"), (DIGITAL_LOW, "32767")]
)
def test_edf_without_a_range_is_in_counts(path, start, field):
    write_edf(path)
    patch(path, start, field.ljust(8).encode())
    with pytest.warns(ReadWarning, match="no usable range"):
        assert read(path).attrs["units"] == "counts"


@pytest.mark.parametrize("kind", ["Edf", "Bdf"])
def test_edf_plus_d_is_refused_only_if_interrupted(path, kind):
    write_edf(path, kind)
    patch(path, 195, b"+D")
    assert len(read(path)) == 300
    path.write_bytes(path.read_bytes().replace(b"+2\x14\x14", b"+7\x14\x14"))
    with pytest.raises(ReadError, match="interruptions"):
        read(path)


def write_sac(path, rate, order="<", **header):
    trace = pytest.importorskip("obspy").Trace(np.float32(X[:500]), {"sampling_rate": rate, "sac": header})
    trace.write(str(path), "SAC", byteorder=order)


@pytest.mark.parametrize("rate", [128, 44_100, 100, 19.999, 1 / 3, 1 / 3600, 2.5e6])
def test_sac_rates_are_exact(path, rate):
    write_sac(path, rate)
    assert read(path).attrs["fs"] == rate


@pytest.mark.parametrize("order", "<>")
@pytest.mark.parametrize(("spacing", "rate"), [(1 / 100.000001, 100.000001), (np.float32(0.01), 100)])
def test_sac_version_7(path, order, spacing, rate):
    write_sac(path, rate, order)
    patch(path, 304, np.array(7, f"{order}i4").tobytes())
    patch(path, path.stat().st_size, np.array([spacing] + [-12345] * 21, f"{order}f8").tobytes())
    np.testing.assert_array_equal(read(path), np.float32(X[:500]))
    assert read(path).attrs["fs"] == rate


def test_sac_that_is_not_an_even_series_is_refused(path):
    write_sac(path, 100)
    patch(path, 420, bytes(4))
    with pytest.raises(ReadError, match="unevenly"):
        read(path)


def write_segments(path, *segments):
    obspy, stream = pytest.importorskip("obspy"), io.BytesIO()
    for start, rate, values in segments:
        stats = {"starttime": obspy.UTCDateTime(start), "sampling_rate": rate, "channel": "Z"}
        obspy.Trace(values, stats).write(stream, "MSEED", reclen=512)
    path.write_bytes(stream.getvalue())


@pytest.mark.parametrize(("rate", "dtype"), [(100.0001, "int32"), (100, "float32")])
def test_segments_of_nearly_one_rate_or_two_types_are_joined(path, rate, dtype):
    write_segments(path, (0, 100, COUNTS[:600]), (7, rate, COUNTS[700:900].astype(dtype)))
    np.testing.assert_array_equal(read(path), [*COUNTS[:600], *[np.nan] * 100, *COUNTS[700:900]])
    assert read(path).attrs["fs"] == 100


def test_segments_of_two_rates_are_two_channels(path):
    write_segments(path, (0, 100, COUNTS[:600]), (7, 50, COUNTS[:200]))
    assert {name: len(y) for name, y in read_all(path).items()} == {"Z (100 Hz)": 600, "Z (50 Hz)": 200}


def test_overlaps_are_warned_of_if_they_disagree(path):
    write_segments(path, (0, 100, COUNTS[:600]), (5, 100, COUNTS[500:900]))
    np.testing.assert_array_equal(read(path), COUNTS[:900])
    write_segments(path, (0, 100, COUNTS[:600]), (5, 100, COUNTS[500:900] + 1))
    with pytest.warns(ReadWarning, match="disagree on 100 value"):
        assert np.isnan(read(path)[500:600]).all()


@pytest.mark.parametrize("lost", [1, 128, 256, 500])
def test_cut_miniseed_gives_our_warning_alone(path, lost):
    write_segments(path, (0, 100, COUNTS[:2000]))
    path.write_bytes(path.read_bytes()[:-lost])
    with pytest.warns(ReadWarning) as caught:
        read(path)
    assert {warning.category for warning in caught} == {ReadWarning}
    assert any("cut short" in str(warning.message) for warning in caught)


def seismic_traces(*delays):
    obspy = pytest.importorskip("obspy")
    start = obspy.UTCDateTime("2020-03-01T10:00:00.123456")
    headers = [
        {"channel": f"BH{code}", "sampling_rate": 20, "starttime": start + delay}
        for code, delay in zip("ZNE", delays, strict=False)
    ]
    return obspy.Stream([obspy.Trace(COUNTS[:400], header) for header in headers])


def test_seismic_channels_carry_their_own_start(path):
    stream = seismic_traces(0, 2.5)
    (stream + seismic_traces(-30)).write(path, format="MSEED")
    starts = {name: y.attrs["start_time"] for name, y in read_all(path).items()}
    assert starts == {"BHZ": "2020-03-01T09:59:30.123456Z", "BHN": "2020-03-01T10:00:02.623456Z"}
    stream[1].write(str(path), format="SAC")
    assert read(path).attrs["start_time"] == starts["BHN"]


@pytest.mark.parametrize("skipped", [0, 3, 50])
def test_seismic_channels_are_cut_to_the_time_that_they_share(path, skipped):
    stream = seismic_traces(0, skipped / 20)
    stream.write(path, format="MSEED")
    y = read(path, channels="all")
    np.testing.assert_array_equal(y, [COUNTS[skipped:400], COUNTS[: 400 - skipped]])
    assert y.attrs["start_time"] == str(stream[1].stats.starttime)
    assert ("samples that they share" in y.attrs["description"]) == bool(skipped)


@pytest.mark.parametrize("delay", [0.02, 0.03, 60])
def test_seismic_channels_that_share_no_instant_are_refused(path, delay):
    seismic_traces(0, delay).write(path, format="MSEED")
    with pytest.raises(ReadError, match="start at different times"):
        read(path, channels="all")
