from tests.stages.conftest import original, workspace

__all__ = ["original", "workspace"]
