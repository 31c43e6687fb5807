import pytest

from longvol.io.documents import read_document, write_document


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "utf-16-be", "utf-32"])
def test_a_document_that_an_editor_saved_again_is_the_same(tmp_path, encoding):
    path, body = tmp_path / "fit.json", {"name": "Zürich", "values": [0.1] * 2000}
    write_document(path, "test", 1, body)
    path.write_text(path.read_text(), encoding, newline="\r\n")
    assert read_document(path, "test", 1).items() >= body.items()
