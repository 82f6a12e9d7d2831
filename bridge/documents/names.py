"""Names that become part of a topic."""

MAX_NAME = 128


def is_visible(text: str) -> bool:
    """The two joiners are invisible, but part of emoji and of ordinary words in several scripts."""
    return text.replace("\u200c", "").replace("\u200d", "").isprintable()


def name_fault(name: str) -> str | None:
    """Why `name` cannot be one level of a topic, if it cannot."""
    if not name.strip():
        return "a name cannot be empty"
    if len(name) > MAX_NAME:
        return f"a name can have at most {MAX_NAME} characters"
    for letter in name:
        if letter in "/+#":
            return f'a name cannot hold "{letter}", which has a meaning in MQTT topics; use "_" or "-"'
        if not is_visible(letter):
            return f"a name cannot hold the invisible character U+{ord(letter):04X}; remove it"
    return "a name cannot start or end with a space" if name != name.strip() else None
