"""A folder of COMPleib plants, with what its optional reference.json knows of them."""

from __future__ import annotations

import json
from pathlib import Path

from sdpfilter import control


def plants(folder: Path, paper_only: bool = True) -> dict[str, tuple[control.Plant, dict]]:
    index = folder / "reference.json"
    references = json.loads(index.read_text()) if index.exists() else {}
    files = sorted(path for path in folder.iterdir() if path.suffix.lower() in (".mat", ".npz"))
    if not files:
        raise SystemExit(f"{folder} holds no MAT or NPZ file")
    return {
        path.stem: (control.Plant.load(path), references.get(path.stem, {}))
        for path in files
        if not (paper_only and references) or references.get(path.stem, {}).get("in_paper")
    }
