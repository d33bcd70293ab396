"""Proves that the released Rust API is still there, with the same signatures.

    python tests/compat/rust_api.py             compare this tree with rust_api.txt
    python tests/compat/rust_api.py --record    at a release, add this tree's API to rust_api.txt

Each promise is one line: an item at a public path with its types, a trait that a type implements,
or the whole list of an exhaustive type's fields or variants, to which nothing may be added.
"""

import json
import os
import subprocess
import sys
from collections.abc import Iterator
from pathlib import Path
from typing import Any

HERE = Path(__file__).resolve().parent
RECORD = HERE / "rust_api.txt"
CRATES = ["fti_operators", "fti_pipeline"]
# Of these, only what the others export again is promised.
SUPPLIERS = ["fti_formats"]
# Stable Rust cannot name these traits, so no program relies on them.
UNSTABLE = {"Freeze", "UnsafeUnpin", "StructuralPartialEq", "TrivialClone"}

Json = Any


def spell(node: Json) -> str:
    """A type, bound or signature, without what a caller cannot see: ids, modules, empty parts."""
    if isinstance(node, list):
        return ", ".join(spell(part) for part in node)
    if not isinstance(node, dict):
        return str(node)
    if "path" in node:
        arguments = spell(node["args"]) if node["args"] else ""
        return str(node["path"]).split("::")[-1] + (f"<{arguments}>" if arguments else "")
    if "borrowed_ref" in node:
        reference = node["borrowed_ref"]
        lifetime = f"{reference['lifetime']} " if reference["lifetime"] else ""
        return f"&{lifetime}{'mut ' * reference['is_mutable']}{spell(reference['type'])}"
    if "is_c_variadic" in node:
        output = f" -> {spell(node['output'])}" if node["output"] else ""
        return f"({spell([kind for _, kind in node['inputs']])}){output}"
    if "tuple" in node:
        return f"({spell(node['tuple'])})"
    plain = {
        "resolved_path",
        "primitive",
        "generic",
        "type",
        "angle_bracketed",
        "args",
        "trait",
        "trait_bound",
    }
    parts = {key: spell(value) for key, value in node.items() if value and value != "none"}
    return " ".join(
        text if key in plain else f"{key}[{text}]" for key, text in parts.items() if text
    )


class Crate:
    def __init__(self, file: Path, suppliers: list["Crate"]) -> None:
        document = json.loads(file.read_text())
        self.index, self.root, self.paths = document["index"], document["root"], document["paths"]
        self.suppliers = suppliers

    def foreign(self, number: int, path: str) -> Iterator[str]:
        """The promises of an item that another crate defines."""
        wanted = self.paths[str(number)]["path"]
        for crate in self.suppliers:
            for own, summary in crate.paths.items():
                if summary["path"] == wanted and own in crate.index:
                    yield from crate.promises(crate.index[own], path)
                    return
        yield f"{path}: from {'::'.join(wanted)}"

    def items(self, ids: list[int]) -> list[Json]:
        return [self.index[str(number)] for number in ids if str(number) in self.index]

    def promises(self, item: Json, path: str) -> Iterator[str]:
        ((kind, inner),) = item["inner"].items()
        if kind == "module":
            yield from self.members(inner["items"], path)
        elif kind == "function":
            qualifiers = (
                "const " * inner["header"]["is_const"] + "unsafe " * inner["header"]["is_unsafe"]
            )
            yield f"{path}: {qualifiers}fn{spell(inner['sig'])} {spell(inner['generics'])}".rstrip()
        elif kind in ("constant", "assoc_const", "type_alias", "static"):
            yield f"{path}: {kind} {spell(inner['type'])}"
        elif kind == "struct_field":
            yield f"{path}: field {spell(inner)}"
        elif kind in ("struct", "enum", "variant", "trait"):
            yield from self.composite(item, kind, inner, path)
        else:
            yield f"{path}: {kind}"

    def members(self, ids: list[int], path: str) -> Iterator[str]:
        for item in self.items(ids):
            use = item["inner"].get("use")
            if use is None:
                yield from self.promises(item, f"{path}::{item['name']}")
                continue
            own = path if use["is_glob"] else f"{path}::{use['name']}"
            targets = self.items([use["id"]])
            yield from self.promises(targets[0], own) if targets else self.foreign(use["id"], own)

    def composite(self, item: Json, kind: str, inner: Json, path: str) -> Iterator[str]:
        yield f"{path}: {kind} {spell(inner.get('generics', ''))}".rstrip()
        body = inner.get("kind", inner)
        body = {} if isinstance(body, str) else body.get("plain") or body.get("struct") or body
        ids = (
            body.get("fields")
            or body.get("variants")
            or body.get("tuple")
            or body.get("items")
            or []
        )
        yield from self.members(ids, path)
        is_partly_private = (
            body.get("has_stripped_fields") or body.get("has_stripped_variants") or None in ids
        )
        if ids and not is_partly_private and "non_exhaustive" not in item["attrs"]:
            yield f"{path}: exactly {', '.join(member['name'] for member in self.items(ids))}"
        for block in (block["inner"]["impl"] for block in self.items(inner.get("impls", []))):
            if block["trait"] is None:
                yield from self.members(block["items"], path)
            elif not (
                block["blanket_impl"] or block["is_negative"] or spell(block["trait"]) in UNSTABLE
            ):
                yield f"{path}: impl {spell(block['trait'])} for {spell(block['for'])}"


def current_api() -> set[str]:
    """The promises of the workspace in the current folder."""
    environment = {**os.environ, "RUSTDOC": str(HERE / "rustdoc-json")}
    folder = Path(os.environ.get("CARGO_TARGET_DIR", "target")) / "doc"
    for name in CRATES + SUPPLIERS:
        (folder / f"{name}.json").unlink(missing_ok=True)
        # Cargo takes the HTML for proof that the crate is documented already.
        (folder / name / "index.html").unlink(missing_ok=True)
    subprocess.run(["cargo", "doc", "--locked", "--no-deps", "--lib"], env=environment, check=True)
    suppliers = [Crate(folder / f"{name}.json", []) for name in SUPPLIERS]
    crates = {name: Crate(folder / f"{name}.json", suppliers) for name in CRATES}
    return {
        line
        for name, crate in crates.items()
        for line in crate.promises(crate.index[str(crate.root)], name)
    }


def main() -> int:
    current = current_api()
    released = set(RECORD.read_text().splitlines()) if RECORD.exists() else set()
    broken = sorted(released - current)
    for line in broken:
        print(f"no longer holds: {line}")
    if "--record" in sys.argv and not broken:
        RECORD.write_text("".join(f"{line}\n" for line in sorted(current)))
    print(f"{len(released) - len(broken)} passed, {len(broken)} failed")
    return 1 if broken else 0


if __name__ == "__main__":
    sys.exit(main())
