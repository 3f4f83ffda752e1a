"""The programs. Each folder imports only those below it in docs/architecture.md."""
