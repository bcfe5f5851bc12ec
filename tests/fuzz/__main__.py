"""Fuzzes one target with atheris: python -m tests.fuzz TARGET [libFuzzer's options]

The targets are framers, pdus, profiles, tables, workbooks and yaml.
The corpus and any failing input are kept in build/fuzz/.
"""

import sys
from pathlib import Path

import atheris

with atheris.instrument_imports(include=["modbus_aio", "ruamel"]):
    from . import files, targets

SEEDS = targets.SEEDS | files.SEEDS

by_name = {target.__name__: target for target in SEEDS}
name, *options = sys.argv[1:] or [""]
if name not in by_name:
    sys.exit(__doc__)
corpus = Path("build", "fuzz", name)
corpus.mkdir(parents=True, exist_ok=True)
for number, seed in enumerate(SEEDS[by_name[name]]):
    (corpus / f"seed-{number}").write_bytes(seed)
defaults = ["-max_total_time=600", "-timeout=20", f"-artifact_prefix={corpus}-"]
atheris.Setup([sys.argv[0], *defaults, *options, str(corpus)], by_name[name])
atheris.Fuzz()
