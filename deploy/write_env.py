"""Write the `.env` that docker-compose.yml needs, with new random secrets."""

import base64
import os
import secrets
import sys
from datetime import date
from pathlib import Path


def settings(workspace: Path) -> dict[str, object]:
    return {
        "CLOSEMARK_WORKSPACE": workspace,
        "CLOSEMARK_UID": os.getuid() or 50000,
        "CLOSEMARK_FIRST_NIGHT": date.today(),
        "POSTGRES_PASSWORD": secrets.token_hex(24),
        "REDIS_PASSWORD": secrets.token_hex(24),
        "AIRFLOW_FERNET_KEY": base64.urlsafe_b64encode(secrets.token_bytes(32)).decode(),
        "AIRFLOW_JWT_SECRET": secrets.token_hex(32),
        "AIRFLOW_SECRET_KEY": secrets.token_hex(32),
    }


def main() -> None:
    path = Path(".env")
    if path.exists():
        sys.exit(".env exists, and the database knows its password. Edit it instead.")
    workspace = Path(os.environ.get("CLOSEMARK_WORKSPACE") or "workspace").resolve()
    workspace.mkdir(parents=True, exist_ok=True)  # else Docker would make it, as root's
    path.touch(mode=0o600)
    path.write_text("".join(f"{name}={value}\n" for name, value in settings(workspace).items()))


if __name__ == "__main__":
    main()
