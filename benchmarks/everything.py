"""Run the measurements of docs/benchmarks.md, one after another, on the commit that is checked out.

python benchmarks/everything.py DATA RESULTS [--only long short ...] [--list]

DATA is a folder with the files that the commands name; --list prints those. RESULTS gets a folder for the commit, with
each measurement's output. A stopped run goes on where it was. All of it takes two cores many hours.
"""

import argparse
import subprocess
import sys
from pathlib import Path

HERE = Path(__file__).parent
LONG, SHORT, PEERS = (f"{{data}}/suite/{name}.json" for name in ("long", "short", "peers"))
BIKES, DEMAND = (f"{{data}}/suite/covariates/{name}.csv" for name in ("bike_dc_hourly", "vic_demand_daily"))
PRICES = " ".join(f"{{data}}/fev-bench/epf_{market}.csv.gz:24:24:20" for market in ("de", "np", "pjm"))
COLLECTIONS = " ".join(
    f"{{data}}/fev-bench/{name}.csv.gz:{sizes}"
    for name, sizes in {
        "australian_tourism": "8:4:2",
        "hospital": "12:12:4",
        "hierarchical_sales_1W": "13:1:10",
    }.items()
)
BANKED = f"{PRICES} {BIKES}:48:24 {DEMAND}:14:7 {LONG}"
KEEP, NONE = "--keep {work}.jsonl", "--pretrained none"
COMMANDS = {
    "long": f"suite.py {LONG} {PEERS} --back 0 1 2 {KEEP}",
    "short": f"suite.py {SHORT} {PEERS} {KEEP}",
    "long-none": f"suite.py {LONG} {PEERS} {NONE} {KEEP}",
    "short-none": f"suite.py {SHORT} {PEERS} {NONE} {KEEP}",
    "long-telescope": f"suite.py {LONG} {PEERS} --method telescope",
    "short-telescope": f"suite.py {SHORT} {PEERS} --method telescope",
    "long-method": f"suite.py {LONG} {PEERS} --method pretrained --back 0 1 2 {KEEP}",
    "short-method": f"suite.py {SHORT} {PEERS} --method pretrained {KEEP}",
    "prices": f"windows.py {{data}}/fev-bench epf_de epf_np epf_pjm --budget 60 {KEEP}",
    "collections": f"windows.py {{data}}/collections {KEEP}",
    "long-method-speed": f"pretrained.py speed {LONG}",
    "short-method-speed": f"pretrained.py speed {SHORT}",
    "m3": f"accuracy.py M3 monthly --count 200 --budget 10 {KEEP}",
    "time-prices": f"longer.py {PRICES} {KEEP}",
    "time-prices-none": f"longer.py {PRICES} {NONE} {KEEP}",
    "time-collections": f"longer.py {COLLECTIONS} {KEEP}",
    "time-collections-none": f"longer.py {COLLECTIONS} {NONE} {KEEP}",
    "time-long": f"longer.py {LONG} --part kept --windows 6 --budget 90 {KEEP}",
    "time-short": f"longer.py {SHORT} --part kept --budget 60 {KEEP}",
    "breeding": f"breeding.py {LONG} {SHORT} --evaluations 100 {KEEP}",
    "breeding-300": f"breeding.py {SHORT} --evaluations 300 {KEEP}",
    "planted": f"planted.py --generations 10 {KEEP}",
    "bank": f"bank.py store {{results}}/bank {BANKED} --origins 48 --random 24",
    "bank-seeds": "bank.py seeds {results}/bank",
    "bank-evidence": "bank.py evidence {results}/bank",
    "bank-short": "bank.py store {results}/short even --origins 16 --back 0",
    "bank-short-seeds": "bank.py seeds {results}/short",
    "tails": "pretrained.py tails",
    "totals-long": f"totals.py --suite {LONG} {KEEP}",
    "totals": f"totals.py --count 200 {KEEP}",
    "parts": "parts.py",
    "parts-pretrained": "parts.py --pretrained amazon/chronos-2 --space default --count 1",
    "false-alarms": "false_alarms.py",
    "hierarchy": "hierarchy.py {data}/hierarchy/trips.csv.gz --hierarchy State,Region,Purpose",
    "many": "many_series.py scale 10000 --time-budget 10m",
    "many-telescope": "many_series.py speed",
    "promotion": "covariates.py constructed --budget 10",
    "weather": f"covariates.py {DEMAND} --covariates temp_max,temp_min,holiday --cutoffs 6 --budget 10",
    "holidays": f"covariates.py {DEMAND} --covariates holiday --holidays AU-VIC --cutoffs 6 --budget 10",
    "deadline": f"deadline.py {LONG} --budgets 10 {KEEP}",
    "airline": "pretrained.py memory --generations 15",
    "speed": "speed.py",
    "overhead": "overhead.py",
    "memory": "memory.py --space default",
    "reading": "reading.py",
    "kills": "kill_and_resume.py",
    "upgrade": "upgrade.py",
    "workers": f"scaling.py --many 40 --no-pooled --generations 1 {NONE}",
    "cluster-one": f"simulation.py one --series {BIKES} --generations 8",
    "cluster-many": "simulation.py many",
    "papers": "papers.py airline",
    "fforms": "papers.py fforms {work}",
    "choosing": "papers.py choosing --every 100",
    "star": "papers.py star {work} --every 3",
    "seeding": "papers.py seeding {work} --every 100",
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
