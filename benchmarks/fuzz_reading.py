"""Fuzz the readers with atheris. Anything but a result or an InputError is a fault.

    pip install atheris
    python benchmarks/fuzz_reading.py CORPUS_FOLDER -max_total_time=600 -max_len=1500

The first byte of an input chooses the options and the rest is the file. Each distinct fault is written to
CORPUS_FOLDER/../faults with its traceback, and the run goes on. Workbooks, Parquet and archives are parsed by other
libraries and are not seeded.
"""

import io
import json
import sys
import traceback
import warnings
from pathlib import Path

import atheris

with atheris.instrument_imports(include=["tspo.reading", "tspo.series"]):
    from tspo.errors import InputError
    from tspo.reading.collection import read_collection
    from tspo.reading.options import ReadOptions
    from tspo.series import describe

OPTIONS = [
    ReadOptions(),
    ReadOptions(value_column=2),
    ReadOptions(time_column=1, value_column="2,3"),
    ReadOptions(id_column=1),
    ReadOptions(id="a"),
    ReadOptions(aggregate="sum"),
    ReadOptions(frequency="D", aggregate="last"),
    ReadOptions(frequency="MS", aggregate="mean"),
    ReadOptions(aggregate="count"),
    ReadOptions(frequency="D", aggregate="sum", stamps="end"),
    ReadOptions(frequency="B"),
    ReadOptions(frequency="h", timezone="Europe/Berlin"),
    ReadOptions(timezone="America/New_York"),
    ReadOptions(date_format="%d/%m/%y"),
    ReadOptions(value_column=2, covariates="3"),
]
SEEDS = [
    "date,y,x\n2020-01-01,1,a\n2020-01-02,2.5,b\n2020-01-03,,a\n2020-01-06,4,b\n2020-01-07,5,c\nTotal,12.5,\n",
    "Title\n\nDatum;Wert\n30.01.20;1.234,5\n31.01.20;(2,5) €\n01.02.20;3 b\n02.02.20;...\n",
    "a,13/01/21,1\na,13/02/21,2\na,13/03/21,<1\nb,13/01/21,4K\nb,13/02/21,5\nb,13/03/21,6\n",
    "t\ty\n" + "".join(f"2021-10-31T0{hour}:00:00+0{offset}:00\t{hour}\n" for hour, offset in ("12", "22", "21", "31")),
    "time,v\n2021-10-31 01:00,1\n2021-10-31 02:00,2\n2021-10-31 02:00,3\n2021-10-31 03:00,4\n",
    "date,hour,y\n" + "".join(f"2021-10-31,{hour},{hour % 7}\n" for hour in range(1, 26)) + "2021-11-01,1,2\n",
    "Date,Receipt\n" + "".join(f'"2020-01-0{n // 3 + 1} {n}:1{n},{n}"\n' for n in range(10)),
    "t,y\n" + "".join(f"2020-01-{day:02},{day}\n" for day in (*range(1, 8), *range(8, 24, 2))),
    "# note\n1990  1  5.0\n1990  2  6.0\n1990  3  7.5\n1990  4  -999\n",
    "Year,Q1,Q2,Q3,Q4\n2019,1,2,3,4\n2020,5,6,***,***\n",
    "name,2018,2019,2020,2021\na,1,2,3,4\nb,5,:,7,8\n",
    "V1,V2,V3,V4,V5,V6,V7\na,1,2,3,4,5,6\nb,1,2,3,4,,\n",
    "year,month,day,hour,y\n2020,März,1,0,1\n,März,1,1,2\n,März,1,2,3\n",
    "period,y\n2019,1\n2020 Q1,2\n2020 Q2,3\n2020 Q3,4\n2020-W05,5\n",
    "time,y\n1600000000,1\n1600000061,2\n1600000119,3\n1600000180,4\n",
    "time,y\n1960,1\n1960.25,2\n1960.5,3\n1960.75,4\n",
    "date,y\n20200131,1\n20200228,2\n20200331,3\n20200430,3\n",
    "y\n1,5\n2,25\n\n7\n",
    '{"data": [{"date": "Jan 5, 2020 1:00 PM", "y": 1}, {"date": "Jan 6, 2020 1:00 PM", "y": 2}, {"y": null}]}',
    '{"a": {"2020-01": 1, "2020-02": 2, "2020-03": 3}, "b": [[1, 2], [3, 4]]}',
    "@attribute name string\n@attribute start date\n@frequency monthly\n@data\na:2000-01-01 00-00-00:1,2,?,4\n",
]


def read(data: bytes) -> None:
    """Read one input, and use the result as a forecast would."""
    try:
        collection = read_collection(io.BytesIO(data[1:]), OPTIONS[data[0] % len(OPTIONS) if data else 0])
    except InputError:
        return
    for series in collection.series:
        json.dumps(describe(series), allow_nan=False)
        series.grid.index(len(series), len(series) + series.grid.default_horizon % 50)
        if series.grid.offset_of(series.grid.shifted(2)) != (2 if series.grid.frequency or series.grid.numbered else 0):
            raise AssertionError(f"{series.grid} does not line up with itself")


def main() -> None:
    corpus = Path(sys.argv[1])
    faults = corpus.parent / "faults"
    for folder in (corpus, faults):
        folder.mkdir(parents=True, exist_ok=True)
    for number, seed in enumerate(SEEDS):
        for choice in range(len(OPTIONS)):
            (corpus / f"seed-{number}-{choice}").write_bytes(bytes([choice]) + seed.encode())
    warnings.simplefilter("error")

    def record_faults(data: bytes) -> None:
        try:
            read(data)
        except Exception as error:  # noqa: BLE001
            ours = [frame for frame in traceback.extract_tb(error.__traceback__) if "tspo" in frame.filename]
            place = f"{Path(ours[-1].filename).stem}-{ours[-1].lineno}" if ours else "result"
            if not (report := faults / f"{place}-{type(error).__name__}.txt").exists():
                report.write_text(f"{data!r}\n{traceback.format_exc()}")
                print("FAULT", report, flush=True)

    atheris.Setup(sys.argv, record_faults)
    atheris.Fuzz()


if __name__ == "__main__":
    main()
