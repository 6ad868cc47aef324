"""What an operator can set. Each field is an environment variable, such as CREDITGATE_DATABASE_URL."""

from typing import Literal

from pydantic import Field, PositiveInt, SecretStr
from pydantic_settings import BaseSettings, SettingsConfigDict

MIB = 2**20


class Settings(BaseSettings):
    model_config = SettingsConfigDict(env_prefix="CREDITGATE_", env_ignore_empty=True, frozen=True)

    database_url: str = Field(default="sqlite:///creditgate.db", repr=False)
    admin_key: SecretStr | None = None
    public_metrics: bool = False
    log_level: Literal["debug", "info", "warning", "error"] = "info"

    job_cores: PositiveInt = 1
    job_lease_seconds: float = Field(default=30, ge=1)
    job_attempts: PositiveInt = 3

    max_upload_bytes: PositiveInt = 2048 * MIB
    max_unpacked_bytes: PositiveInt = 8192 * MIB
    max_rows: PositiveInt = 20_000_000
    max_columns: PositiveInt = 2_000
    max_json_bytes: PositiveInt = 32 * MIB
    max_application_bytes: PositiveInt = MIB
    max_json_depth: int = Field(default=32, ge=8, le=200)
    max_queued_jobs: PositiveInt = 1_000
    max_waiting_decisions: PositiveInt = 50_000
