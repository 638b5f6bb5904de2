"""Each cloud's client. Credentials, region and endpoint come from that cloud's usual variables and
files, never from a config, so that no result can hold them."""

import os
from datetime import UTC, datetime, timedelta
from functools import partial
from pathlib import Path
from typing import Any

RETRIES = 10
"""With random waits that grow from a tenth of a second: some 20 s, for throttling to pass."""
_CREDENTIALS_LAST = timedelta(minutes=8)  # botocore renews those that have under ten minutes left.

SETTINGS = {
    "s3": "AWS_ENDPOINT_URL, AWS_REGION and the AWS credentials",
    "gs": "GOOGLE_APPLICATION_CREDENTIALS",
    "abfs": "AZURE_STORAGE_CONNECTION_STRING, or the account's name and credentials",
}
"""What to check when a cloud refuses."""


def environment() -> int:
    """Changes when a client would have to be made again."""
    own = ("AWS_", "AZURE_", "GOOGLE_", "STORAGE_EMULATOR_HOST")
    return hash((os.getpid(), *((x, os.environ[x]) for x in os.environ if x.startswith(own))))


def aws_client(region: str | None = None) -> tuple[Any, Any]:
    """botocore's client and credentials. It alone knows profiles, SSO and the config file."""
    import botocore.session
    from botocore import UNSIGNED
    from botocore.config import Config

    session: Any = botocore.session.Session()
    credentials = session.get_credentials()
    options = Config(
        signature_version=None if credentials else UNSIGNED,
        retries={"mode": "standard", "max_attempts": RETRIES},
    )
    region = region or os.environ.get("AWS_REGION") or session.get_config_variable("region")
    return session.create_client("s3", region or "us-east-1", config=options), credentials


def s3_store(bucket: str, client: Any, credentials: Any) -> Any:
    from obstore.store import S3Store

    endpoint = client.meta.endpoint_url.rstrip("/")
    is_virtual = (client.meta.config.s3 or {}).get("addressing_style") == "virtual"
    if is_virtual:
        endpoint = endpoint.replace("://", f"://{bucket}.", 1)
    options = _options(endpoint)
    if (authorities := os.environ.get("AWS_CA_BUNDLE")) and endpoint.startswith("https:"):
        options["client_options"]["root_certificate"] = Path(authorities).read_bytes()
    if credentials:
        options["credential_provider"] = partial(_current, credentials)
    return S3Store(
        bucket,
        aws_endpoint_url_s3=endpoint,
        region=client.meta.region_name,
        virtual_hosted_style_request=is_virtual,
        skip_signature=not credentials,
        **options,
    )


def gcs_store(bucket: str) -> Any:
    from obstore.store import GCSStore

    if emulator := os.environ.get("STORAGE_EMULATOR_HOST"):  # As in Google's own clients.
        endpoint = (emulator if "://" in emulator else f"http://{emulator}").rstrip("/")
        return GCSStore(bucket, base_url=endpoint, bearer_token="emulator", **_options(endpoint))
    return GCSStore(bucket, **_options(os.environ.get("GOOGLE_BASE_URL", "")))


def azure_store(authority: str) -> Any:
    from obstore.store import AzureStore

    container, settings = azure_settings(authority)
    return AzureStore(container, **settings, **_options(settings.get("endpoint", "")))


def azure_settings(authority: str) -> tuple[str, dict[str, Any]]:
    """The container, and what obstore would not find by itself: the Azure CLI's variables."""
    variable = os.environ.get
    container, _, host = authority.partition("@")
    parts = (
        each.partition("=") for each in variable("AZURE_STORAGE_CONNECTION_STRING", "").split(";")
    )
    given = {key.strip().lower(): value.strip() for key, _, value in parts}
    account = host.partition(".")[0]
    if account and given.get("accountname", account) != account:
        given = {}  # Another account's key must not be used.
    account = account or given.get("accountname") or variable("AZURE_STORAGE_ACCOUNT", "")
    endpoint = given.get("blobendpoint") or variable("AZURE_STORAGE_ENDPOINT")
    if not endpoint and (suffix := given.get("endpointsuffix") or host.partition(".dfs.")[2]):
        endpoint = f"https://{account}.blob.{suffix}"
    settings = {
        "account_name": account,
        "account_key": given.get("accountkey") or variable("AZURE_STORAGE_KEY"),
        "sas_key": given.get("sharedaccesssignature"),
        "endpoint": endpoint and endpoint.rstrip("/"),
    }
    return container, {key: value for key, value in settings.items() if value}


def _current(credentials: Any) -> Any:
    frozen = credentials.get_frozen_credentials()
    return {
        "access_key_id": frozen.access_key,
        "secret_access_key": frozen.secret_key,
        "token": frozen.token,
        "expires_at": datetime.now(UTC) + _CREDENTIALS_LAST,
    }


def _options(endpoint: str) -> dict[str, Any]:
    backoff = {"init_backoff": timedelta(seconds=0.1), "max_backoff": timedelta(seconds=10)}
    return {
        # A large file may take any time, so long as its bytes keep coming.
        "client_options": {
            "allow_http": endpoint.startswith("http:"),
            "timeout": timedelta(hours=1),
            "read_timeout": timedelta(minutes=2),
        },
        "retry_config": {
            "max_retries": RETRIES,
            "retry_timeout": timedelta(minutes=5),
            "backoff": backoff | {"base": 3},
        },
    }
