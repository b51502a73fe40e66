"""Pass the description, requirements and extras in settings.ini on to setuptools."""

from configparser import ConfigParser
from pathlib import Path

from setuptools import setup

settings = ConfigParser()
settings.read(Path(__file__).with_name("settings.ini"), encoding="utf-8")


def requirements(listing: str) -> list[str]:
    """One requirement a line, with each `[extra]` replaced by its own."""
    found = []
    for line in listing.split():
        is_extra = line.startswith("[")
        found += requirements(settings["extras"][line.strip("[]")]) if is_extra else [line]
    return found


setup(
    description=settings["package"]["description"],
    install_requires=requirements(settings["package"]["requirements"]),
    extras_require={name: requirements(text) for name, text in settings["extras"].items()},
)
