import pytest

from koopfoam.files.settings import read_yaml
from koopman import UserError


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "cp1252"])
def test_yaml_from_windows_with_numbers_as_people_type_them(tmp_path, encoding):
    text = "a: 1e-3\t# at 20 °C\r\noff: {b: 010, c: no, 5: [-2, .5]}\r\n"
    (path := tmp_path / "s.yaml").write_bytes(text.encode(encoding))
    assert read_yaml(path) == {"a": 0.001, "off": {"b": 10, "c": "no", "5": [-2, 0.5]}}


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("a: 1\nb: 2\na: 3\n", "line 3: 'a' is given twice"),
        ("a:\n\tb: 1\n", "line 2.*spaces"),
        ("a: [1, 2\n", "line 2"),
        ("- a\n", "key: value"),
        ("a: !!python/name:os.getcwd\n", "line 1"),
        ("a: &a [*a]\n", "levels"),
    ],
)
def test_unclear_yaml_is_refused(tmp_path, text, message):
    (path := tmp_path / "s.yaml").write_text(text)
    with pytest.raises(UserError, match=message):
        read_yaml(path)
