"""Writing settings as a commented TOML profile."""

import json
from pathlib import Path

from pydantic import SecretStr

from bot.settings.model import Settings
from bot.settings.section import Section


def render_profile(settings: Settings) -> str:
    """Return TOML that loads to `settings`. Secrets are left out: they belong in variables."""
    lines = ["# bessbot settings. A line that is commented out shows the default.", ""]
    lines += [f"version = {settings.version}"]
    for name, section in settings:
        if isinstance(section, Section):
            lines += ["", f"[{name}]", *_section_lines(section)]
    return "\n".join(lines) + "\n"


def _section_lines(section: Section) -> list[str]:
    lines = []
    plain = section.model_dump(mode="json")
    for name, field in type(section).model_fields.items():
        value = getattr(section, name)
        lines += [f"# {line}" for line in (field.description or "").splitlines()]
        if value is None or isinstance(value, SecretStr):
            lines.append(f"# {name} =")
            continue
        shown = str(value.absolute()) if isinstance(value, Path) else plain[name]
        prefix = "# " if value == field.default else ""
        lines.append(f"{prefix}{name} = {json.dumps(shown, ensure_ascii=False)}")
    return lines
