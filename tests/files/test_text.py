import pytest

from ipbounds.errors import InputError
from ipbounds.files.text import read_text

TEXT = 'title = "Brücke über den Fluß"\nh = 1.1\n'


@pytest.mark.parametrize("newline", ["\n", "\r\n", "\r"])
@pytest.mark.parametrize(
    "encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32", "utf-32-le", "utf-32-be", "cp1252"]
)
def test_every_encoding_and_line_end_gives_the_same_text(tmp_path, encoding, newline):
    (tmp_path / "a").write_bytes(TEXT.replace("\n", newline).encode(encoding))
    assert read_text(tmp_path / "a") == TEXT


@pytest.mark.parametrize(
    ("words", "encoding"),
    [
        ("Мост через реку Волгу", "cp1251"),
        ("Łódź, most na Wiśle", "cp1250"),
        ("レインボーの橋", "cp932"),
        ("한강대교", "cp949"),
        ("南京长江大桥的主梁", "gbk"),
        ("Brücke Größe Öl", "cp1252"),
        ("Straße", "cp1252"),
        ("Größe", "cp1252"),
    ],
)
def test_code_pages_are_recognised(tmp_path, words, encoding):
    (tmp_path / "a").write_bytes(f"id,x\n{words},1\n".encode(encoding))
    assert words in read_text(tmp_path / "a")


def test_a_stray_byte_does_not_garble_the_rest(tmp_path):
    (tmp_path / "a").write_bytes("Zoë Müller café ".encode() + b"Zo\xeb")
    assert read_text(tmp_path / "a") == "Zoë Müller café Zoë"


def test_a_stated_encoding_is_used(tmp_path):
    (tmp_path / "a").write_bytes("č".encode("cp1250"))
    assert read_text(tmp_path / "a", encoding="cp1250") == "č"


@pytest.mark.parametrize(
    ("content", "options", "words"),
    [
        (b"PK\x03\x04abc", {}, "zip archive"),
        (bytes(range(256)) * 4, {}, "binary"),
        (b"x" * 11, {"limit": 10}, "limit of 10 bytes"),
        (b"x", {"encoding": "rot13"}, "unknown encoding"),
        (b"\xff", {"encoding": "utf-8"}, "not valid utf-8"),
        (b"\xff\xfea", {}, "not valid utf-16"),
    ],
)
def test_unreadable_content_is_named(tmp_path, content, options, words):
    (tmp_path / "a").write_bytes(content)
    with pytest.raises(InputError, match=words):
        read_text(tmp_path / "a", **options)


def test_missing_files_and_folders_are_named(tmp_path):
    (tmp_path / "frame.toml").touch()
    with pytest.raises(InputError, match=r"no such file. Did you mean 'frame.toml'"):
        read_text(tmp_path / "fram.toml")
    with pytest.raises(InputError, match="folder"):
        read_text(tmp_path)
