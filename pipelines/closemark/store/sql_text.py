"""Values in the text of a SQL statement."""


def quoted(text: str) -> str:
    return "'" + text.replace("'", "''") + "'"
