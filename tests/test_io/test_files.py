import contextlib
import gzip
import io
import json

import numpy as np
import pytest
from checks import PLANT, SDPA
from hypothesis import given
from hypothesis import strategies as st
from scipy import sparse
from scipy.io import savemat
from scipy.io.matlab import MatlabObject

import sdpfilter as sf
from sdpfilter.control import Plant
from sdpfilter.io.mat import load_mat
from sdpfilter.io.sdpa import parse_sdpa


def written(folder, name, content):
    path = folder / name
    path.write_bytes(content if isinstance(content, bytes) else content.encode())
    return path


def as_mat(variables, **options):
    buffer = io.BytesIO()
    savemat(buffer, variables, **options)
    return buffer.getvalue()


def as_npz(variables):
    buffer = io.BytesIO()
    np.savez(buffer, **variables)
    return buffer.getvalue()


@pytest.mark.parametrize(
    "content",
    [
        SDPA,
        SDPA.encode("utf-8-sig"),
        SDPA.encode("utf-16"),
        SDPA.encode("utf-16-be"),
        gzip.compress(SDPA.encode()),
        SDPA.replace("\n", "\r\n\r\n"),
        SDPA.replace("\n", "\r"),
        SDPA.replace(" ", "\t").rstrip(),
        ('"café\n* note\n' + SDPA + "* end").encode("cp1252"),
        SDPA.replace(
            "2\n2\n2 -1\n1 4", "2 = mDIM\n2=nBLOCK\n(2, -1) = bLOCKsTRUCT\n{1.0D+00,\n 4e0}"
        ),
        SDPA.replace("0 1 1 2", "0 1 2 1"),
        SDPA + "0 1 2 1 -1.0\n",
    ],
    ids=range(12),
)
def test_sdpa_as_people_save_it(tmp_path, content):
    result = sf.solve(sf.read(written(tmp_path, "A.DAT-S", content)))
    assert result.success and result.x == pytest.approx([2, 0.5], abs=1e-5)


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("", "empty"),
        (SDPA[:10], "line 4: the file is cut off"),
        (SDPA[:-6], "line 9: .*cut off"),
        (SDPA[:34], "matrix 2 has a cost but no entries"),
        (gzip.compress(SDPA.encode())[:-9], "gzip"),
        (SDPA + "3 1 1 1 1", "line 10: the matrix index is 3"),
        (SDPA + "1 1 1 3 1", "line 10: the column"),
        (SDPA + "0 1 2 1 5", "line 10: conflicting .* line 5"),
        (SDPA + "1 1 1.5 1 1", "whole number"),
        (SDPA + "1 1 2 2 nan", "line 10: .*finite"),
        (SDPA.replace("1 4", "1"), "line 5: expected 2"),
        ("1e12\n1\n", "line 1: .*size limit"),
        ("1\n1\n2000000000\n", "line 3: .*size limit"),
        ("1\n1\n-2\n1\n1 1 1 2 1", "off its diagonal"),
    ],
    ids=range(14),
)
def test_broken_sdpa_names_file_line_and_cause(tmp_path, content, message):
    with pytest.raises(sf.FormatError, match=f"bad.dat-s.*{message}"):
        sf.read(written(tmp_path, "bad.dat-s", content))


@given(
    st.lists(
        st.tuples(
            st.integers(0, len(SDPA)),
            st.integers(0, 4),
            st.text('0123456789-+.eD,{*"\n x\0²', max_size=3),
        ),
        min_size=1,
        max_size=3,
    )
)
def test_mutated_sdpa_is_read_or_refused(edits):
    text = SDPA
    for at, removed, inserted in edits:
        text = text[:at] + inserted + text[at + removed :]
    try:
        problem = parse_sdpa(text, "fuzz")
    except sf.FormatError as error:
        assert 1 <= error.line <= text.count("\n") + 1
    else:
        assert problem.constraints and np.isfinite(problem.vector()).all()


def penlab(**changes):
    """Minimise (x^2 + y^2) / 2 subject to x y >= 1 in a block, and x >= 2."""
    block = {
        "Q": np.array([-np.eye(2), sparse.csc_array(np.eye(2))], object),
        "midx": [[0, 1], [0, 2]],
    }
    return {
        "Nx": 2,
        "Na": 1,
        "H": np.eye(2),
        "xinit": [3, 3],
        "ubx": 9,
        "B": [[1, 0]],
        "lbg": 2,
        "A": np.array([block], object),
    } | changes


@pytest.mark.parametrize("name", ["bmidata", "pmidata"])
def test_penlab(tmp_path, name):
    problem = sf.read(written(tmp_path, "p.MAT", as_mat({name: penlab()}, do_compression=True)))
    assert problem.x0.tolist() == [3, 3] and sf.solve(problem).x == pytest.approx([2, 0.5])


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (as_mat({"bmidata": penlab(Nx=1e9)}), "size limit"),
        (as_mat({"bmidata": penlab(c=[1])}), "c has"),
        (as_mat({"bmidata": penlab(Nx=1, H=1, xinit=1, B=1)}), "midx has the index 2"),
        (as_mat({"bmidata": penlab(Na=2)}), "Na"),
        (as_mat(PLANT), "Plant.load"),
        (as_mat({"bmidata": penlab()})[:-20], "cut off"),
        (b"MATLAB 7.3 MAT-file" + bytes(600), "v7.3"),
    ],
    ids=range(7),
)
def test_broken_penlab(tmp_path, content, message):
    with pytest.raises(sf.FormatError, match=f"p.mat: .*{message}"):
        sf.read(written(tmp_path, "p.mat", content))


def test_no_damaged_byte_crashes_the_mat_reader():
    content, refused = as_mat({"bmidata": penlab()}), 0
    for at in range(128, len(content)):
        for byte in (0, 0x0E, 0xFF):
            with contextlib.suppress(sf.FormatError):
                refused += 1
                load_mat(content[:at] + bytes([byte]) + content[at + 1 :], "fuzz")
                refused -= 1
    assert refused > len(content) / 2


ALIASED = {{"B": "B2", "C": "C2"}.get(name, name): value for name, value in PLANT.items()}


@pytest.mark.parametrize(
    ("name", "content"),
    [
        (
            "p.mat",
            as_mat(PLANT | {"A": sparse.csc_array(PLANT["A"]), "D11": np.zeros((0, 0)), "nx": 2}),
        ),
        ("P.MAT", as_mat({"plant": ALIASED})),
        ("p.mat", as_mat(PLANT, format="4")),
        ("p.npz", as_npz(ALIASED)),
        ("p.json", json.dumps(PLANT | {"D12": [], "D21": None})),
        ("P.JSON", json.dumps(ALIASED | {"B2": [0, 1]}, indent=1).encode("utf-16")),
    ],
    ids=range(6),
)
def test_plants_as_people_save_them(tmp_path, name, content):
    plant = Plant.load(written(tmp_path, name, content))
    assert {key: getattr(plant, key).tolist() for key in PLANT} == PLANT
    assert plant.D11.tolist() == plant.D12.tolist() == plant.D21.tolist() == [[0]]


@pytest.mark.parametrize(
    ("name", "content", "message"),
    [
        ("p.json", '{\n"A": [[1,', "line 2: not valid JSON"),
        ("p.json", '{"A": 1}', "lacks B1, B, C1, C"),
        ("p.json", '{"A": 1, "A": 2}', "conflicting"),
        ("p.json", "[" * 10**5, "nested"),
        ("p.json", json.dumps(PLANT | {"B2": [1, 1]}), "B is given twice"),
        ("p.json", json.dumps(PLANT | {"d12": 1}), "'d12' is ambiguous"),
        ("p.json", json.dumps(PLANT | {"C": [1, 2, 3]}), "C has shape"),
        ("p.npz", as_npz(PLANT | {"A": np.array([{}])}), "pickled"),
        ("p.npz", as_npz(PLANT)[:-30], "NPZ"),
        ("p.mat", as_mat(PLANT | {"A": sparse.csc_array((10**5, 10**5))}), "size limit"),
        ("p.txt", "A = 1", "MAT, NPZ or JSON"),
    ],
    ids=range(11),
)
def test_broken_plants(tmp_path, name, content, message):
    with pytest.raises(sf.FormatError, match=f"{name}.*{message}"):
        Plant.load(written(tmp_path, name, content))


@pytest.mark.parametrize(
    ("name", "optimum"),
    {
        "truss1": -8.999996,
        "truss3": -9.109996,
        "truss4": -9.009996,
        "control1": 17.78463,
        "control2": 8.3,
        "hinf1": 2.0326,
        "hinf4": 274.764,
        "theta1": 23,
        "mcp100": 226.1574,
        "qap5": -436,
        "infp1": "INFEASIBLE",
        "infd1": "UNBOUNDED",
    }.items(),
)
def test_sdplib(shared, name, optimum):
    result = sf.solve(sf.read(shared / "sdplib" / f"{name}.dat-s"))
    if isinstance(optimum, str):
        assert result.status.name == optimum
    else:
        assert result.success and result.fun == pytest.approx(optimum, rel=1e-4)


@pytest.mark.parametrize(
    ("name", "theirs"),
    {
        "bmi_example": 3.3886045,
        "bmi_f4e": -27.374005,
        "bmi_interval1_0": -0.04948077,
        "bmi_patel5": 0,
        "pmi_AC1": -0.8714216,
    }.items(),
)
def test_penlab_problems(shared, name, theirs):
    problem = sf.read(shared / "penlab" / f"{name}.mat")
    result = sf.solve(problem)
    assert result.success and result.fun <= theirs + 1e-6
    for constraint in problem.constraints:
        value = result.value(constraint.expression)
        assert np.max(np.linalg.eigvalsh(value) if constraint.relation == "<<" else value) <= 1e-6


@pytest.mark.parametrize(
    "variables",
    [
        *(PLANT | {key: 0.1} for key in ("ts", "Dt", "TS", "T_s", "sample_time", "SampleTime")),
        {"P": PLANT, "Ts": 0.1},
        {"P": PLANT | {"ts": 0.1}},
    ],
)
def test_a_sample_time_is_never_dropped(tmp_path, variables):
    assert Plant.load(written(tmp_path, "p.mat", as_mat(variables))).dt == 0.1
    assert Plant.load(written(tmp_path, "p.json", json.dumps(variables))).dt == 0.1


@pytest.mark.parametrize(
    "variables", [PLANT | {"D_12": 2}, PLANT | {"Dzu": 2}, {"P": PLANT, "D12": 2}]
)
def test_a_feedthrough_is_never_dropped(tmp_path, variables):
    assert Plant.load(written(tmp_path, "p.mat", as_mat(variables))).D12.tolist() == [[2]]


@pytest.mark.parametrize("save", [as_mat, as_npz])
@pytest.mark.parametrize("key", ["D13", "Ad", "fs", "delta_t", "InputDelay", "E"])
def test_a_key_that_could_belong_is_named(tmp_path, save, key):
    with pytest.warns(UserWarning, match=f"'{key}' could belong"):
        Plant.load(written(tmp_path, "plant", save(PLANT | {key: 3})))


def test_a_sample_time_in_another_struct_is_named(tmp_path):
    with pytest.warns(UserWarning, match="'options.Ts' could belong"):
        Plant.load(written(tmp_path, "p.mat", as_mat({"P": PLANT, "options": {"Ts": 0.1}})))


def test_several_plants_are_named(tmp_path):
    with pytest.raises(sf.FormatError, match=r"several plants \(P, Q\)"):
        Plant.load(written(tmp_path, "p.mat", as_mat({"P": PLANT, "Q": PLANT})))


def test_a_descriptor_matrix(tmp_path):
    with pytest.warns(UserWarning, match="divided out"):
        plant = Plant.load(written(tmp_path, "p.npz", as_npz(PLANT | {"E": np.diag([1, 2])})))
    assert plant.A.tolist() == [[0, 1], [-1, -1.5]] and plant.B.tolist() == [[0], [0.5]]
    with pytest.raises(sf.FormatError, match="E is singular"):
        Plant.load(written(tmp_path, "p.npz", as_npz(PLANT | {"E": np.diag([1, 0])})))


def test_unrelated_variables_do_not_refuse_a_mat_file(tmp_path):
    text = bytearray(as_mat({"n": np.array(["ab", "cd"])})[128:])
    text[4] += 4  # as Octave overstates the size of a small char matrix
    handle = bytearray(as_mat({"handle": {"code": 1}})[128:])
    handle[16] = 16  # the class of function handles
    thing = MatlabObject(np.array([[(1.0,)]], [("field", object)]), "ss")
    content = as_mat({"thing": thing}) + text + handle + as_mat(PLANT)[128:]
    assert Plant.load(written(tmp_path, "p.mat", bytes(content))).A.tolist() == PLANT["A"]


@pytest.mark.parametrize("variables", [{"mine": penlab(), "note": "x"}, penlab()])
def test_a_penlab_struct_under_any_name(tmp_path, variables):
    problem = sf.read(written(tmp_path, "p.mat", as_mat(variables)))
    assert sf.solve(problem).x == pytest.approx([2, 0.5])


DENSE = "2\n2\n(2, -1)\n{1, 4}\n{ {{0,-1},\n{-1,0}} {-10} }\n{ {{1,0},{0,0}} {-1} }\n0 0 0 1\n0\n"


@pytest.mark.parametrize("content", [DENSE, SDPA])
def test_a_dat_file_is_dense_or_sparse(tmp_path, content):
    result = sf.solve(sf.read(written(tmp_path, "p.dat", content)))
    assert result.x == pytest.approx([2, 0.5], abs=1e-5)


@pytest.mark.parametrize(
    ("name", "content", "message"),
    [
        ("p.dat", DENSE[:-3], "cut off"),
        ("p.dat", DENSE + "7\n", "there is more"),
        ("p.dat", DENSE.replace("{-1,0}", "{-2,0}"), "block 1 of matrix 0 is not symmetric"),
        ("p.dat-s", SDPA + "*INTEGER\n*1\n", "line 10: integer variables are not supported"),
    ],
)
def test_what_sdpa_files_cannot_mean(tmp_path, name, content, message):
    with pytest.raises(sf.FormatError, match=message):
        sf.read(written(tmp_path, name, content))
