"""What `status` shows of the quality gate. It has no checks yet."""

from closemark.stages.context import Context


def gate_attention(context: Context) -> dict[str, list[str]]:
    return {}
