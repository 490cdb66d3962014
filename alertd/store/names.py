"""Every Redis key. docs/storage.md describes the values."""

FORMAT_VERSION = 1
PREFIX = "alertd:"

FORMAT = PREFIX + "format"
REALM = PREFIX + "realm"
IDENTITY = PREFIX + "identity"
ACCOUNTS = PREFIX + "accounts"
TOKENS = PREFIX + "tokens"
TRUST = PREFIX + "trust"
SIGNERS = PREFIX + "signers"
AREAS = PREFIX + "areas"
CHANGES = PREFIX + "changes"
LOG = PREFIX + "log"
ALERTS = PREFIX + "alerts"
LEASES = PREFIX + "leases"
NODES = PREFIX + "nodes"

# Followed by a shard's name or an alert's id.
SUBSCRIPTIONS = PREFIX + "subscriptions:"
RECEIPTS = PREFIX + "receipts:"
TALLY = PREFIX + "tally:"
