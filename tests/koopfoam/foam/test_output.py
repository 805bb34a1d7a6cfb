import json

import numpy as np
import pytest

from koopfoam import read_output
from koopfoam.foam.sensors.output import read_file
from koopman import UserError, UserNotice
from tests.cases import ROOT

COLLECTED = ROOT.parent / "shared/foam-output"  # real output of many versions, where it is at hand
HEAD = "# Force coefficients\n# Time  \tCd  \tCl(f)\n"
PROBES = "# Probe 0 (0 0 0)\n# Probe 1 (9 9 9)\n"


def write(folder, files):
    for name, text in files.items():
        (folder / name).parent.mkdir(exist_ok=True)
        (folder / name).write_bytes(text.encode())
    return folder


def rows(*times, value=1):
    return HEAD + "".join(f"{t}\t{value}\t0\n" for t in times)


def first_column(table):
    return dict(zip(table.times.tolist(), table.values[:, 0].tolist(), strict=True))


@pytest.mark.skipif(not COLLECTED.is_dir(), reason="the collected output is not at hand")
def test_output_of_many_versions():
    for entry in json.loads((COLLECTED / "index.json").read_text()):
        table, expected = read_file(COLLECTED / entry["dir"] / entry["file"]), entry["expected"]
        assert (len(table.times), table.times[-1]) == (entry["rows"], expected["time"])
        if entry["kind"] == "forceCoeffs":
            assert table.names == entry["columns"][1:]
            assert all(table.values[-1, table.names.index(c)] == expected[c] for c in ("Cl", "Cd"))
        else:
            probes = table.values[-1].reshape(entry["n_probes"], -1)
            wanted = np.reshape([expected["probe0"], expected["probe_last"]], (2, -1))
            assert np.array_equal(probes[[0, -1]], np.where(wanted < -1e299, np.nan, wanted), True)


@pytest.mark.parametrize(
    "header",
    [
        PROBES + "# Time 0 1\n",
        PROBES + "# Probe 0 1\n#  Time\n",
        "# x 0 9\n# y 0 9\n# z 0 9\n# Time\n",
    ],
)
def test_the_three_probe_layouts(tmp_path, header):
    write(tmp_path, {"0/U": header + "1 (1 2 3) (4 5 6)\n", "0/p": header + "1 7 8\n"})
    vector, scalar = read_output(tmp_path, "U"), read_output(tmp_path, "p")
    assert vector.names == ["U0_x", "U0_y", "U0_z", "U1_x", "U1_y", "U1_z"]
    assert vector.values.tolist() == [[1, 2, 3, 4, 5, 6]]
    assert (scalar.names, scalar.values.tolist()) == (["p0", "p1"], [[7, 8]])
    with pytest.raises(UserError, match="U, p.*--field"):
        read_output(tmp_path)


def test_a_later_start_voids_all_later_rows_of_an_earlier_one(tmp_path):
    files = {"0/c.dat": rows(1, 2.0000000003, 3, 12), "2/c.dat": rows(3, 11, value=2)}
    table = read_output(write(tmp_path, files | {"10/c.dat": rows(10.5, value=3)}))
    assert first_column(table) == {1: 1, 2.0000000003: 1, 3: 2, 10.5: 3}


def test_a_second_start_from_the_same_time_supersedes_the_first(tmp_path):
    write(tmp_path, {"0/coefficient.dat": rows(1, 2, 3), "0/coefficient_0.dat": rows(1, value=2)})
    assert first_column(read_output(tmp_path)) == {1: 2}


def test_columns_are_found_by_name_in_each_start(tmp_path):
    write(tmp_path, {"0/c.dat": rows(1), "1/c.dat": "# Time Cl(f) Cd\n2 0 5\n"})
    assert first_column(read_output(tmp_path)) == {1: 1, 2: 5}


def test_a_cut_last_line_and_windows_line_ends(tmp_path):
    table = read_output(
        write(tmp_path, {"0/c.dat": rows(1, 2).replace("\n", "\r\n") + "3\t1\t3.5"})
    )
    assert (table.names, table.times.tolist()) == (["Cd", "Cl(f)"], [1, 2])


def test_a_restart_that_has_written_only_its_header(tmp_path):
    write(tmp_path, {"0/c.dat": rows(1, 2, 3), "3/c.dat": HEAD})
    assert read_output(tmp_path).times.tolist() == [1, 2, 3]
    with pytest.warns(UserNotice, match="voids the 1 rows"):
        assert read_output(write(tmp_path, {"2/c.dat": HEAD[:9]})).times.tolist() == [1, 2]


def test_a_probe_outside_the_mesh_gives_no_number(tmp_path):
    with pytest.warns(UserNotice, match="p1.*outside"):
        table = read_output(write(tmp_path, {"0/p": PROBES + "# Time 0 1\n1 7 -1e+300\n"}))
    assert np.array_equal(table.values, [[7, np.nan]], equal_nan=True)


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("# Time\t(total_x total_y total_z)\n1\t(1 2 3)\n", {"total_y": 2}),
        ("# Time forces(pressure viscous)\n1 ((1 2 3) (4 5 6))\n", {"forces_viscous_x": 4}),
        ("# Time\tsum(phi)\tmax(U)\n1\t9\t(1 2 3)\n", {"sum(phi)": 9, "max(U)_z": 3}),
        ("# Time p_solver p_iters p_converged\n1 PCG 7 true\n", {"p_iters": 7, "p_converged": 1}),
        ("# Time field min\n1 p -3\n1 mag(U) 2\n", {"p.min": -3, "mag(U).min": 2}),
    ],
)
def test_tables_of_other_function_objects(tmp_path, text, expected):
    table = read_output(write(tmp_path, {"0/c.dat": text}))
    assert len(table.times) == 1
    assert {name: table.values[0, table.names.index(name)] for name in expected} == expected


@pytest.mark.parametrize("damage", ["2\t1\n", "2\t1\t0\t3\n", "2\t1x\t0\n", "2\t\0\0\t0\n"])
def test_a_damaged_row_is_refused_with_its_line(tmp_path, damage):
    with pytest.raises(UserError, match="line 4"):
        read_output(write(tmp_path, {"0/c.dat": rows(1) + damage + "3\t1\t0\n"}))


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        (
            "# Time\tforces(p, v) moment(p, v)\n1\t(((1 2 3) (4 5 6)) ((7 8 9) (0 1 2)))\n",
            {"moment_p_y": 8},
        ),
        ("# Time   # Local   # Global\n1\t3\t4\n", {"Global": 4}),
        ("# Time\tUx\tUy\tp\n0\tN/A\tN/A\n1\t3\t4\t5\n", {"Uy": 4}),
        ("# Probe\t7\t7\t9\t9\n# Time\th\tw\th\tw\n1\t3\t4\t5\t6\n", {"h_7": 3, "h_9": 5}),
        ("# Time h h\n1 3 4\n", {"h_0": 3, "h_1": 4}),
    ],
)
def test_odd_headers_in_a_file_that_is_given_by_itself(tmp_path, text, expected):
    table = read_output(write(tmp_path, {"0/c.dat": text}) / "0/c.dat")
    assert {name: table.values[-1, table.names.index(name)] for name in expected} == expected


@pytest.mark.parametrize("text", ["# x y z p\n0.1 0 0 5\n0.2 0 0 6\n", "0.1 5\n0.2 6\n"])
def test_a_sample_in_space_is_refused(tmp_path, text):
    with pytest.raises(UserError, match="time column.*in space"):
        read_output(write(tmp_path, {"0.5/line.xy": text}))
