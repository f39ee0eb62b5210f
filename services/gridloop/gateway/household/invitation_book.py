"""The invitations and their claims, as the topic of credentials has them."""

from gridloop.contracts.household import Invitation, InvitationClaim


class InvitationBook:
    def __init__(self) -> None:
        self._by_hash: dict[str, Invitation] = {}
        self._by_home: dict[tuple[str, str], dict[str, Invitation]] = {}
        self._claims: dict[str, dict[str, InvitationClaim]] = {}
        """By the invitation's hash and the claim's key, in the topic's order."""

    def take(self, message: Invitation | InvitationClaim) -> None:
        if isinstance(message, Invitation):
            self._by_hash[message.secret_hash] = message
            self._by_home.setdefault((message.on_feeder, message.home_id), {})[message.key] = message
        elif message.secret_hash in self._by_hash:
            self._claims.setdefault(message.secret_hash, {}).setdefault(message.key, message)

    def forget(self, key: str) -> None:
        """Take a tombstone. Claims go with their invitation, so that it can never become unused."""
        gone = self._by_hash.pop(key.removeprefix("invitation/"), None) if "/" in key else None
        if gone is None:
            return
        self._claims.pop(gone.secret_hash, None)
        home = (gone.on_feeder, gone.home_id)
        del self._by_home[home][key]
        if not self._by_home[home]:
            del self._by_home[home]

    def find(self, secret_hash: str) -> Invitation | None:
        return self._by_hash.get(secret_hash)

    def of_home(self, feeder_id: str, home_id: str) -> list[Invitation]:
        return list(self._by_home.get((feeder_id, home_id), {}).values())

    def claims(self, invitation: Invitation) -> list[InvitationClaim]:
        """The first has won."""
        return list(self._claims.get(invitation.secret_hash, {}).values())

    def keys(self, invitations: list[Invitation]) -> list[str]:
        """All that must be deleted to end them, each invitation before its claims."""
        return [record.key for each in invitations for record in (each, *self.claims(each))]
