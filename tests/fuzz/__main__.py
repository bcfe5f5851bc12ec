"""Fuzzes one target with atheris: python -m tests.fuzz framers|pdus|profiles [libFuzzer's options]

The corpus and any failing input are kept in build/fuzz/.
"""

import sys
from pathlib import Path

import atheris

with atheris.instrument_imports(include=["modbus_aio"]):
    from .targets import SEEDS

targets = {target.__name__: target for target in SEEDS}
name, *options = sys.argv[1:] or [""]
if name not in targets:
    sys.exit(__doc__)
corpus = Path("build", "fuzz", name)
corpus.mkdir(parents=True, exist_ok=True)
for number, seed in enumerate(SEEDS[targets[name]]):
    (corpus / f"seed-{number}").write_bytes(seed)
defaults = ["-max_total_time=600", "-timeout=20", f"-artifact_prefix={corpus}-"]
atheris.Setup([sys.argv[0], *defaults, *options, str(corpus)], targets[name])
atheris.Fuzz()
