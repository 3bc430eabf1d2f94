import io

import pytest

from tspo.errors import InputError
from tspo.reading.collection import read_collection
from tspo.reading.options import ReadOptions


@pytest.fixture
def write(tmp_path):
    def write(content, name="series.csv"):
        path = tmp_path / name
        path.write_bytes(content if isinstance(content, bytes) else content.encode())
        return path

    return write


@pytest.fixture
def read_all(write):
    """Read text or bytes as a file, and anything else as it is."""
    return lambda source, **options: read_collection(
        write(source) if isinstance(source, str | bytes) else source, ReadOptions(**options)
    )


@pytest.fixture
def read(read_all):
    def read(source, **options):
        (series,) = read_all(source, **options).series
        return series

    return read


@pytest.fixture
def refusal(read_all):
    def refusal(source, **options):
        with pytest.raises(InputError) as caught:
            read_all(source, **options)
        return str(caught.value)

    return refusal


@pytest.fixture
def workbook():
    def workbook(**sheets):
        book = pytest.importorskip("openpyxl").Workbook()
        book.remove(book.active)
        for name, rows in sheets.items():
            sheet = book.create_sheet(name)
            for row in rows:
                sheet.append(row)
        book.save(buffer := io.BytesIO())
        return buffer.getvalue()

    return workbook
