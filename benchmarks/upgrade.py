"""Write a pickle under one release of scikit-learn and XGBoost and load it under another, in both directions.

python benchmarks/upgrade.py [scikit-learn==1.7.2 xgboost-cpu==3.0.5]

The second environment is a new virtual one with those releases. It borrows every other package from this one.
"""

import json
import site
import subprocess
import sys
import sysconfig
import tempfile
import venv
from pathlib import Path
from typing import Any

import numpy as np

RELEASES = ["scikit-learn==1.7.2", "xgboost-cpu==3.0.5"]
SERIES = Path(__file__).resolve().parents[1] / "examples/airline.csv"
MODELS = ("xgboost", "random-forest", "ridge")
SPACE = '[features]\ntsfresh = []\n[[schemes]]\ndecomposition = "none"\n[models.ridge]\n' + "".join(
    f'[[seeds]]\nweight = 1.0\nindividuals = [{{ model = "{model}", features = ["lags"], target = "centred" }}]\n'
    for model in MODELS
)
TELL = """
import json, sklearn, xgboost
versions = f"scikit-learn {sklearn.__version__} and XGBoost {xgboost.__version__}"
forecast = pipeline.predict()["forecast"].tolist()
print(json.dumps({"versions": versions, "forecast": forecast, "said": said, "recipes": repr(pipeline)}))
"""
WRITE = """
import sys, tspo
pipeline, said = tspo.search(sys.argv[1], generations=0, space="space.toml").pipeline, []
pipeline.save("pipeline.pkl")
"""
LOAD = """
import pickle, warnings
with warnings.catch_warnings(record=True) as caught, open("pipeline.pkl", "rb") as file:
    pipeline = pickle.load(file)
said = [str(each.message) for each in caught]
"""


def second_environment(home: Path, releases: list[str]) -> Path:
    venv.create(home, symlinks=sys.platform != "win32")
    places = sysconfig.get_paths("venv", {"base": home, "platbase": home})
    python = Path(places["scripts"]) / "python"
    pip = [sys.executable, "-m", "pip", "--python", python, "install", "--quiet", "--no-deps", "--no-compile"]
    subprocess.run([*pip, *releases], check=True)
    borrowing = "".join(f"import site; site.addsitedir({each!r})\n" for each in site.getsitepackages())
    (Path(places["purelib"]) / "borrowed.pth").write_text(borrowing)
    return python


def ask(python: Path | str, code: str, home: Path) -> dict[str, Any]:
    done = subprocess.run([python, "-c", code + TELL, SERIES], cwd=home, check=True, stdout=subprocess.PIPE)
    return json.loads(done.stdout)


def main() -> None:
    with tempfile.TemporaryDirectory() as folder:
        home = Path(folder)
        (home / "space.toml").write_text(SPACE)
        other = second_environment(home / "other", sys.argv[1:] or RELEASES)
        for writer, loader in ((other, sys.executable), (sys.executable, other)):
            written, loaded = ask(writer, WRITE, home), ask(loader, LOAD, home)
            if written["versions"] == loaded["versions"]:
                sys.exit(f"Both environments have {written['versions']}. Name other releases.")
            change = np.abs(np.divide(loaded["forecast"], written["forecast"]) - 1).max()
            print(f"Written under {written['versions']}, loaded under {loaded['versions']}:", written["recipes"])
            print(*loaded["said"], f"Largest relative change of the forecast: {change:.2g}\n", sep="\n")


if __name__ == "__main__":
    main()
