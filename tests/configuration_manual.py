"""Remakes the tables of keys and limits in docs/configuration.md: `python -m tests.configuration_manual`."""

import re
from pathlib import Path

from beamctl.controller.config.file import Config
from beamctl.core import limits
from beamctl.core.schema import all_keys, documented_keys, keys_of, schema_of
from beamctl.sim_hw.options import SimOptions

PAGE = Path(__file__).parents[1] / "docs" / "configuration.md"
_BRIEFER = {
    "a list of 2, each": "two:",
    "a list, each": "list:",
    "a whole number( from)?": "integer",
    r"a number (from )?(?=[-\d]|above)": "",
    r"(?<!above )(?<!to )(?<!or )(?<![-\d.])(-?[\d.]+)$": r"≥\1",
    " up to ": "…",
    "above ": ">",
    "true or false": "boolean",
    r"\ba (?=path|number|frequency|table)": "",
}


def _row(*cells):
    return "| " + " | ".join(cell.replace("|", "\\|") for cell in cells) + " |"


def _briefly(allowed):
    for wordy, brief in _BRIEFER.items():
        allowed = re.sub(wordy, brief, allowed)
    return allowed


def _key_table(schema):
    rows = [_row("Key", "Default", "Meaning", "Takes"), "|---|---|---|---|"]
    lists = [
        (f"{name}[].", inner["items"])
        for _, name, inner in all_keys(schema)
        if keys_of(inner.get("items", {}))
    ]
    for prefix, table in [("", schema), *lists]:
        for key in documented_keys(table, prefix):
            default = f"`{key.default}`" if key.default else "needed" * key.needed
            rows.append(_row(f"`{key.name}`", default, key.description, _briefly(key.allowed)))
    return "\n".join(rows)


def _keys():
    sections = []
    for name, table in keys_of(schema_of(Config)).items():
        sections.append(f"### `[{name}]`\n\n{table['description']}.")
        if name not in ("meter", "receiver"):
            sections.append(_key_table(table))
    return "\n\n".join([*sections, "### `[board]` on the simulator", _key_table(schema_of(SimOptions))])


def _limits():
    sizes = {
        "Ports": f"{limits.MAX_PORTS:,}",
        "RF chains": f"{limits.MAX_RF_CHAINS}",
        "Fixed beams": f"{limits.MAX_FIXED_BEAMS:,}",
        "Regions in a codebook": f"{limits.MAX_REGIONS:,}",
        "Elements in a row or a column, for a codebook": f"{limits.MAX_CODEBOOK_LINE_ELEMENTS:,}",
        "Regions × RF chains × ports, in a codebook": f"{limits.MAX_CODEBOOK_SETTINGS:,}",
        "Readings in a run": f"{limits.MAX_READINGS:,}",
        "A configuration or a SCPI profile": f"{limits.MAX_CONFIG_BYTES >> 20} MiB",
        "A table": f"{limits.MAX_TABLE_BYTES >> 20} MiB",
        "A codebook, calibration or recording": f"{limits.MAX_STORED_BYTES >> 20} MiB",
    }
    return "\n".join([_row("What", "At most"), "|---|---|", *(_row(*pair) for pair in sizes.items())])


def remade(page):
    """The page with fresh text between each pair of markers."""
    for name, text in (("keys", _keys()), ("limits", _limits())):
        before, _, after = re.split(rf"<!-- /?generated: {name} -->", page)
        page = f"{before}<!-- generated: {name} -->\n{text}\n<!-- /generated: {name} -->{after}"
    return page


if __name__ == "__main__":
    PAGE.write_text(remade(PAGE.read_text(encoding="utf-8")), encoding="utf-8", newline="\n")
