"""Prints the simulated log that docs/investigating.md looks into, as CSV."""

import random

START = 1_767_600_000  # 08:00 UTC on 5 January 2026
TEAMS = {
    "sales": ["crm", "quotes", "decks"],
    "dev": ["git", "build", "wiki"],
    "finance": ["ledger", "payroll", "invoices"],
}

draw = random.Random(1).random  # the one method whose numbers Python promises to keep
print("time,source,target")
for minute in range(6 * 60):
    time = START + 60 * minute
    for team, servers in TEAMS.items():
        for number in range(1, 9):
            for server, chance in [*((server, 0.2) for server in servers), ("mail", 0.05)]:
                if draw() < chance:
                    print(f"{time},{team}-{number},{server}")
    if minute == 5 * 60:
        for number in range(1, 61):
            print(f"{time},sales-3,printer-{number}")
    if minute > 5 * 60:
        print(f"{time},sales-3,payroll\n" * 3, end="")
