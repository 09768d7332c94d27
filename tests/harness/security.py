"""Certificates, and clients that use TLS or sign their requests."""

import base64
import hashlib
import hmac
import json
import select
import socket
import ssl
from pathlib import Path
from typing import Any, NamedTuple

from harness.client import Client
from harness.process import run
from harness.waiting import DEADLINE_S, unique
from harness.wire import Body, Fields, Frame


class Certificate(NamedTuple):
    cert: Path
    key: Path

    def settings(self, side: str) -> dict[str, object]:
        return {f"tls.{side}.certPath": self.cert, f"tls.{side}.keyPath": self.key}

    @property
    def der(self) -> bytes:
        return ssl.PEM_cert_to_DER_cert(self.cert.read_text())


def make_certificate(
    folder: Path, name: str, issuer: Certificate | None = None, hosts: str = "IP:127.0.0.1"
) -> Certificate:
    """Writes NAME.crt and NAME.key. With no issuer, it is an authority."""
    made = Certificate(folder / f"{name}.crt", folder / f"{name}.key")
    command: list[object] = [
        "openssl",
        "req",
        "-x509",
        "-noenc",
        "-days",
        2,
        "-subj",
        f"/CN={name}",
    ]
    command += ["-newkey", "ec", "-pkeyopt", "ec_paramgen_curve:P-256"]
    if issuer:
        command += ["-CA", issuer.cert, "-CAkey", issuer.key]
        command += ["-addext", f"subjectAltName={hosts}", "-addext", "basicConstraints=CA:FALSE"]
    run([*command, "-out", made.cert, "-keyout", made.key])
    return made


def tls_context(
    authority: Certificate | None = None, identity: Certificate | None = None
) -> ssl.SSLContext:
    """With no authority, it trusts any server."""
    context = ssl.SSLContext(ssl.PROTOCOL_TLS_CLIENT)
    if authority:
        context.load_verify_locations(authority.cert)
    else:
        context.check_hostname, context.verify_mode = False, ssl.CERT_NONE
    if identity:
        context.load_cert_chain(*identity)
    return context


class TlsClient(Client):
    """Its writes block, so it must not pipeline more than the server will hold."""

    socket: ssl.SSLSocket

    def __init__(self, address: str, context: ssl.SSLContext | None = None):
        host, _, port = address.rpartition(":")
        plain = socket.create_connection((host, int(port)), DEADLINE_S)
        super().__init__((context or tls_context()).wrap_socket(plain, server_hostname=host))
        self.socket.settimeout(DEADLINE_S)

    def write(self, data: bytes) -> None:
        self.socket.sendall(data)

    def _poll(self, events: int, timeout: float = DEADLINE_S) -> int:
        return select.POLLIN if self.socket.pending() else super()._poll(events, timeout)


class Account(NamedTuple):
    name: str
    secret: str

    @classmethod
    def new(cls, prefix: str) -> "Account":
        return cls(unique(prefix), unique("secret"))

    @property
    def as_first_user(self) -> str:
        """For initAuthenticationUser."""
        return json.dumps({"username": self.name, "password": self.secret})

    @property
    def as_inner(self) -> str:
        """For innerClientAuthenticationCredentials."""
        return json.dumps({"accessKey": self.name, "secretKey": self.secret})

    @property
    def environment(self) -> dict[str, str]:
        return {"ROCKETMQ_ACCESS_KEY": self.name, "ROCKETMQ_SECRET_KEY": self.secret}


def acl_settings(root: Account) -> dict[str, object]:
    """ACL 2.0 as RocketMQ's manual sets it up."""
    package = "org.apache.rocketmq.auth"
    return {
        "authenticationEnabled": True,
        "authorizationEnabled": True,
        "authenticationMetadataProvider": (
            f"{package}.authentication.provider.LocalAuthenticationMetadataProvider"
        ),
        "authorizationMetadataProvider": (
            f"{package}.authorization.provider.LocalAuthorizationMetadataProvider"
        ),
        "initAuthenticationUser": root.as_first_user,
    }


def entry(resource: str, actions: str, decision: str = "Allow", *sources: str) -> dict[str, Any]:
    """One entry of a policy. `actions` has commas."""
    made = {"resource": resource, "actions": actions.split(","), "decision": decision}
    return made | ({"sourceIps": list(sources)} if sources else {})


class SigningClient(Client):
    def __init__(self, address: str, account: Account, **options: Any):
        super().__init__(address, **options)
        self.account = account

    def request(self, code: int, fields: Fields | None = None, body: Body = b"") -> Frame:
        frame = super().request(code, {**(fields or {}), "AccessKey": self.account.name}, body)
        text = "".join(value for _, value in sorted(frame.fields.items())).encode() + frame.body
        digest = hmac.digest(self.account.secret.encode(), text, hashlib.sha1)
        frame.fields["Signature"] = base64.b64encode(digest).decode()
        return frame

    def put_user(self, name: str, code: int = 3001, **members: str) -> Frame:
        return self.call(code, {"username": name}, {"username": name} | members)

    def grant(self, name: str, *entries: dict[str, Any], policy_type: str | None = None) -> Frame:
        policy = {"entries": entries} | ({"policyType": policy_type} if policy_type else {})
        subject = {"subject": f"User:{name}"}
        return self.call(3006, subject, subject | {"policies": [policy]})

    def add_user(self, *entries: dict[str, Any]) -> Account:
        """Creates a new user with these policy entries."""
        account = Account.new("user")
        self.put_user(account.name, password=account.secret).ok()
        if entries:
            self.grant(account.name, *entries).ok()
        return account
