import pytest

import fvsmp as fv
from fvsmp import limits
from fvsmp.files.text import decode, read_bytes

TEXT = "état = 1\nSchäden €\n"


@pytest.mark.parametrize(
    ("rows", "texts"), [(5, []), (5000, ["reading m.csv", "model of 5,000 transitions"])]
)
def test_only_a_large_model_says_where_it_is(scratch, caplog, rows, texts):
    lines = (f"state number {k},state number {k + 1},0.000125" for k in range(rows))
    (scratch / "m.csv").write_text("\n".join(["from,to,rate", *lines]))
    (scratch / "m.toml").write_text('model = { source = "m.csv", initial = "state number 0", down = [] }')
    with caplog.at_level("INFO", "fvsmp.progress"):
        fv.load_case("m.toml")
    assert all(text in caplog.text for text in texts)
    assert bool(caplog.text) == bool(texts)


@pytest.mark.parametrize("ending", ["\n", "\r\n", "\r", "\r\r\n"])
@pytest.mark.parametrize(
    "encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32", "cp1252"]
)
def test_any_encoding_and_line_end(encoding, ending):
    assert decode(TEXT.replace("\n", ending).encode(encoding)) == TEXT


@pytest.mark.parametrize(
    ("word", "page"), [("údržba", "cp1250"), ("отказ", "cp1251"), ("故障", "cp932"), ("arrêt", "mac_roman")]
)
def test_a_code_page_is_given_or_found_from_the_names_expected(word, page):
    data = f"ok;{word}".encode(page)
    assert decode(data, page) == decode(data, words=["ok", word]) == f"ok;{word}"


@pytest.mark.parametrize(
    ("text", "page"),
    [
        ("«Насос» в ремонте", "cp1251"),
        ("ポンプの表示", "cp932"),
        ("水泵故障", "cp936"),
        ("“a”“b”“c” à 25°C, 3 €", "cp1252"),
    ],
)
def test_a_code_page_is_guessed_from_its_look(text, page):
    assert decode(text.encode(page)) == text


@pytest.mark.parametrize(
    ("data", "encoding", "cause"),
    [
        (b"\x89HDF\r\n\x1a\n\0\0\0\0\0\x08", None, "not a text file"),
        ("cut".encode("utf-16")[:-1], None, "not valid utf-16"),
        (b"a", "klingon", "unknown encoding"),
        (b"a", "zip", "unknown encoding"),
    ],
)
def test_what_is_not_text(data, encoding, cause):
    with pytest.raises(fv.InputError, match=cause):
        decode(data, encoding)


def test_files_that_cannot_be_read(tmp_path, monkeypatch):
    (tmp_path / "pump.toml").write_text("x" * 11)
    monkeypatch.setattr(limits, "FILE_BYTES", 10)
    for name, cause in [
        ("pump.toml", "exceeds the limit"),
        ("pumpe.toml", 'mean "pump.toml"'),
        ("", "folder"),
    ]:
        with pytest.raises(fv.InputError, match=cause):
            read_bytes(tmp_path / name)
