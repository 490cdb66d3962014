"""The one door: every alert is read, authorised, signed and logged here, whatever its source."""

import asyncio
import logging
import time
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from datetime import timedelta

from alertd.broker.authority import Forbidden, check_limits
from alertd.broker.board import Board
from alertd.broker.content import Content, expiry, priority
from alertd.broker.lifecycle import obstacle, speaks_for
from alertd.broker.site import Site
from alertd.cap.identity import alert_id, content_digest
from alertd.cap.keys import SigningKey, fingerprint, load_certificates
from alertd.cap.model import Alert
from alertd.cap.reader import read
from alertd.cap.schema import schema_fault
from alertd.cap.signature import Verdict, sign, verify
from alertd.cap.writer import write
from alertd.errors import InputError
from alertd.store import alerts
from alertd.store.alerts import Record
from alertd.store.connection import StoreUnavailable
from alertd.store.grants import Grant, list_trusted
from alertd.store.keyring import list_signers

_AHEAD = 15 * 60  # seconds that `sent` may be in the future without remark

log = logging.getLogger(__name__)


class Conflict(InputError):
    """The request contradicts a message that is already in the log."""


@dataclass
class Candidate:
    """An alert that may be published. `record` and `content` are the first one's if it is a repeat."""

    record: Record
    content: Content
    warnings: list[str]
    repeat: bool = False


class Door:
    def __init__(self, site: Site, board: Board) -> None:
        self.follow_ups = asyncio.Lock()  # held from the drafting of an Update or Cancel until it is in
        self._site, self._board = site, board

    async def examine(self, submission: bytes | Alert, grant: Grant) -> Candidate:
        """Everything but the write. Raises InputError, or Forbidden, Conflict or TooLarge."""
        store, trusted, own = self._site.store, {}, {}
        if isinstance(submission, bytes) and b"Signature" in submission.replace(b"\0", b""):
            trusted = await list_trusted(store)
            own = {key: signer.certificate for key, signer in (await list_signers(store)).items()}
        key = self._site.keyring.current()
        candidate = await asyncio.to_thread(self._prepare, submission, grant, key, trusted, own)
        if known := self._board.lifecycle.records.get(candidate.record.id):
            return _as_repeat(candidate, known)
        limits = [grant, *filter(None, [trusted.get(candidate.record.signer or "")])]
        await self._check_references(candidate, limits)
        return candidate

    async def admit(self, candidate: Candidate) -> Candidate:
        """Returns once the alert is on disk and its fan-out has begun."""
        if not self._site.store_up:
            raise StoreUnavailable("the store is not available")
        record, document = candidate.record, candidate.content.document
        if candidate.repeat:
            return candidate
        if known := await alerts.append(self._site.store, record, document):
            await self.find(known.id)
            return _as_repeat(candidate, known)
        await self._board.post(record, document, candidate.content)
        facts = {"alert": record.id, "identifier": record.identifier, "type": record.msg_type}
        log.info(
            "alert accepted", extra=facts | {"publisher": record.publisher, "signature": record.signature}
        )
        return candidate

    async def find(self, wanted: str) -> Record | None:
        """Also one that another node has only just admitted."""
        return next(iter(await self._find_all([wanted])), None)

    async def _find_all(self, ids: Sequence[str]) -> list[Record]:
        known, store = self._board.lifecycle.records, self._site.store
        missing = [each for each in ids if each not in known] if self._site.store_up else []
        for record in await alerts.get_records(store, missing):
            if document := await alerts.get_document(store, record.id):
                await self._board.post(record, document)
        return [known[each] for each in ids if each in known]

    def _prepare(
        self,
        submission: bytes | Alert,
        grant: Grant,
        key: SigningKey,
        trusted: Mapping[str, Grant],
        own: Mapping[str, str],
    ) -> Candidate:
        site, now = self._site, time.time()
        received = submission if isinstance(submission, bytes) else write(submission)
        reading = read(received)
        alert, warnings = reading.alert, list(reading.warnings)
        if alert.msg_type != "Cancel":  # what a Cancel may end is judged by its references
            check_limits(site.atlas, grant, alert)
        if reading.signed:
            document, verdict = received, self._verify(received, trusted, own)
            signer = fingerprint(verdict.signer) if verdict.state == "trusted" and verdict.signer else None
            if signer and signer in trusted and alert.msg_type != "Cancel":
                check_limits(site.atlas, trusted[signer], alert)
            signature, detail = "node" if signer in own else str(verdict.state), verdict.detail
            if not signer:
                warnings.append(f"signature: {detail}; this node vouches for the alert instead")
        else:
            # Valid CAP is signed as it came, with any extensions that our model does not hold.
            document = sign(write(alert) if warnings or schema_fault(received) else received, key)
            signature, detail, signer = "node", "signed by the node", fingerprint(key.certificate)
        default = (alert.sent + timedelta(hours=site.config.alerts.default_life_hours)).timestamp()
        record = Record(
            id=alert_id(alert.reference),
            sender=alert.sender,
            identifier=alert.identifier,
            sent=alert.sent.timestamp(),
            status=alert.status,
            msg_type=alert.msg_type,
            scope=alert.scope,
            references=tuple(dict.fromkeys(map(alert_id, alert.references))),
            expires=expiry(alert, default),
            priority=priority(alert),
            digest=content_digest(alert),
            agency=grant.agency,
            publisher=grant.name,
            accepted=now,
            signature=signature,
            signature_detail=detail,
            signer=signer,
        )
        content = Content.of(site, alert, document, record.expires)
        return Candidate(record, content, warnings + self._remarks(record, content, now))

    def _verify(self, document: bytes, trusted: Mapping[str, Grant], own: Mapping[str, str]) -> Verdict:
        pems = [*own.values(), *(grant.certificate or "" for grant in trusted.values())]
        certificates = [load_certificates(pem.encode())[0] for pem in pems]
        verdict = verify(document, certificates, allow_weak=self._site.config.alerts.trust_weak_signatures)
        if verdict.state == "broken":
            raise InputError(f"Signature: {verdict.detail}", "Signature")
        return verdict

    def _remarks(self, record: Record, content: Content, now: float) -> list[str]:
        """The ways in which an acceptable alert may reach fewer people than its publisher thinks."""
        alert, remarks = content.alert, []
        if unknown := self._site.atlas.unknown(area for info in alert.infos for area in info.areas):
            remarks.append(f"geocode: no known area has the code {', '.join(unknown[:10])}")
        if record.status == "Draft" or record.msg_type in ("Ack", "Error"):
            kind = "Draft" if record.status == "Draft" else record.msg_type
            remarks.append(f"a message of this kind ({kind}) is stored and sent to nobody")
        elif record.expires <= now and record.msg_type == "Alert":
            remarks.append("expires: the alert has expired, so it is stored and sent to nobody")
        elif not content.audience and any(block.region.empty for block in content.live(now)):
            remarks.append("area: with no code or shape, it reaches only subscribers who named no place")
        if record.sent > now + _AHEAD:
            remarks.append("sent: the time is in the future; check the publisher's clock")
        return remarks

    async def _check_references(self, candidate: Candidate, limits: Sequence[Grant]) -> None:
        record, lifecycle = candidate.record, self._board.lifecycle
        if record.msg_type not in ("Update", "Cancel"):
            return
        # Another's alert that is not public is treated as unknown, so that no error tells of it.
        known = await self._find_all(record.references)
        known = [each for each in known if each.scope == "Public" or speaks_for(record, each)]
        if not known:
            candidate.warnings.append(
                f"references: the {record.msg_type} names no message that is known here"
            )
        for earlier in known:
            if reason := obstacle(record, earlier):
                raise Forbidden(
                    f"references: {earlier.identifier} cannot be replaced: {reason}", "references"
                )
            for later in lifecycle.descendants(earlier):
                if later.id not in record.references and lifecycle.in_force(later, time.time()):
                    candidate.warnings.append(
                        f"references: {later.identifier} is not named, and stays in force"
                    )
        candidate.warnings[:] = dict.fromkeys(candidate.warnings)
        if limited := [grant for grant in limits if grant.areas or grant.events]:
            for earlier in known:
                if earlier.msg_type != "Cancel" and (content := await self._board.content(earlier)):
                    for grant in limited:
                        await asyncio.to_thread(check_limits, self._site.atlas, grant, content.alert)


def _as_repeat(candidate: Candidate, known: Record) -> Candidate:
    if known.digest != candidate.record.digest:
        raise Conflict(
            "identifier: a message with this sender, identifier and time is already published with other "
            "content; send an Update with a new identifier",
            "identifier",
        )
    return replace(candidate, record=known, repeat=True)
