"""TLS and SASL listeners for the local broker, to try the settings of a managed cluster."""

import secrets
import subprocess
from dataclasses import dataclass, field
from pathlib import Path

_MODULES = "org.apache.kafka.common.security"
_LISTENERS = ["sasl_plaintext", "sasl_ssl"]
_SCRAM = ["SCRAM-SHA-256", "SCRAM-SHA-512"]


@dataclass(frozen=True)
class Security:
    """One user, and one self-signed certificate for 127.0.0.1."""

    directory: Path
    username: str = "graphtide"
    password: str = field(default_factory=lambda: secrets.token_hex(12), repr=False)
    scope: str = "kafka"  # that a token must have

    @property
    def certificate(self) -> Path:
        """In PEM. Clients trust it as their authority."""
        return self.directory / "broker.pem"

    def create_certificate(self) -> None:
        store = ["-keystore", str(self._store), "-storepass", self.password, "-alias", "broker"]
        subject = ["-dname", "CN=graphtide", "-ext", "san=ip:127.0.0.1"]
        usage = ["-ext", "bc:critical=ca:true", "-ext", "ku=digitalSignature,keyCertSign"]
        for arguments in (
            ["-genkeypair", "-keyalg", "EC", *subject, *usage],
            ["-exportcert", "-rfc", "-file", str(self.certificate)],
        ):
            subprocess.run(["keytool", *arguments, *store], check=True, capture_output=True)

    def format_arguments(self) -> list[str]:
        user = f"[name={self.username},password={self.password}]"
        return [f"--add-scram={mechanism}={user}" for mechanism in _SCRAM]

    def properties(self) -> dict[str, object]:
        user = f'user_{self.username}="{self.password}"'
        logins = {"PLAIN": f"{_MODULES}.plain.PlainLoginModule required {user};"}
        logins |= dict.fromkeys(_SCRAM, f"{_MODULES}.scram.ScramLoginModule required;")
        # With no handler of its own, a broker takes any unsigned token that has not expired.
        logins["OAUTHBEARER"] = (
            f"{_MODULES}.oauthbearer.OAuthBearerLoginModule required "
            'unsecuredLoginStringClaim_sub="broker" '
            f'unsecuredValidatorRequiredScope="{self.scope}";'
        )
        return {
            "ssl.keystore.type": "PKCS12",
            "ssl.keystore.location": self._store.as_posix(),
            "ssl.keystore.password": self.password,
            "sasl.enabled.mechanisms": ",".join(logins),
            **{
                f"listener.name.{listener}.{mechanism.lower()}.sasl.jaas.config": login
                for listener in _LISTENERS
                for mechanism, login in logins.items()
            },
            # So that a connection ends with its token, as on a managed cluster.
            **{
                f"listener.name.{listener}.oauthbearer.connections.max.reauth.ms": 3_600_000
                for listener in _LISTENERS
            },
        }

    @property
    def _store(self) -> Path:
        return self.directory / "broker.p12"
