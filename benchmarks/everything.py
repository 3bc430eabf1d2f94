"""Run the measurements of docs/benchmarks.md, one after another, on the commit that is checked out.

python benchmarks/everything.py DATA RESULTS [--only long short ...] [--list]

DATA is a folder with the files that the commands name; --list prints those. RESULTS gets a folder for the commit, with
each measurement's output. A stopped run goes on where it was. All of it takes two cores about four hours.
"""

import argparse
import subprocess
import sys
from pathlib import Path

HERE = Path(__file__).parent
LONG, SHORT, PEERS = (f"{{data}}/suite/{name}.json" for name in ("long", "short", "peers"))
BIKES = "{data}/suite/covariates/bike_dc_hourly.csv"
SALES = "rossmann_1D rossmann_1W favorita_transactions_1D favorita_transactions_1W favorita_transactions_1M"
KEEP, NONE = "--keep {work}.jsonl", "--pretrained none"
COMMANDS = {
    "starting": "starting.py --release 7bd427d",
    "airline": "pretrained.py memory --generations 15",
    "deadline": f"deadline.py {LONG} --budgets 10 --every 3 {KEEP}",
    "kills": "kill_and_resume.py",
    "many": f"many_series.py scale 10000 --time-budget 10m {NONE}",
    "daily": "many_series.py daily 1000 --time-budget 10m",
    "cluster": f"simulation.py one --series {BIKES} --generations 8",
    "replay": "weekly.py replay {data}/fev-bench/hierarchical_sales_1W.csv.gz --budget 30",
    "update-cost": "weekly.py cost",
    "update-kills": "weekly.py kills",
    "alarms": "weekly.py alarms --count 30",
    "collections": f"windows.py {{data}}/collections --budget 300 {KEEP}",
    "collections-short": f"windows.py {{data}}/collections --budget 120 {KEEP}",
    "sales-alone": f"windows.py {{data}}/collections {SALES} --budget 300 {NONE} {KEEP}",
    "breeding": f"breeding.py {{data}}/collections --evaluations 48 {KEEP}",
    "noise": f"noise.py {KEEP}",
    "prices": f"windows.py {{data}}/fev-bench epf_de epf_np epf_pjm --budget 60 {KEEP}",
    "long": f"suite.py {LONG} {PEERS} --back 0 1 2 {KEEP}",
    "short": f"suite.py {SHORT} {PEERS} {KEEP}",
    "long-method": f"suite.py {LONG} {PEERS} --method pretrained --back 0 1 2 {KEEP}",
    "short-method": f"suite.py {SHORT} {PEERS} --method pretrained {KEEP}",
    "method-speed": f"pretrained.py speed {LONG} --every 4",
    "long-telescope": f"suite.py {LONG} {PEERS} --method telescope",
    "short-telescope": f"suite.py {SHORT} {PEERS} --method telescope",
}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("data", type=Path)
    parser.add_argument("results", type=Path)
    parser.add_argument("--only", nargs="+", choices=list(COMMANDS), default=list(COMMANDS), metavar="NAME")
    parser.add_argument("--list", action="store_true", help="print the commands, and run none")
    given = parser.parse_args()
    commit = subprocess.check_output(["git", "describe", "--always", "--dirty"], cwd=HERE, text=True).strip()
    results, failed = given.results / commit, []
    for name in given.only:
        places = {"data": given.data, "results": results, "work": results / name}
        script, *arguments = (word.format(**places) for word in COMMANDS[name].split())
        print(f"== {name}: {script}", *arguments, flush=True)
        if given.list:
            continue
        if not (output := results / f"{name}.txt").exists():
            results.mkdir(parents=True, exist_ok=True)
            done = subprocess.run([sys.executable, HERE / script, *arguments], stdout=subprocess.PIPE, check=False)
            if done.returncode:
                failed.append(name)
                continue
            output.write_bytes(done.stdout)
        print(output.read_text(), flush=True)
    if failed:
        sys.exit(f"These failed: {', '.join(failed)}")


if __name__ == "__main__":
    main()
