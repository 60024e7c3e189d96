"""A model-based test of the promise.

    An action behind an approval runs only if the right people said yes to exactly that action,
    and then once.

One integer makes one story: a program, and what people, the clock and crashes do to a run of it.
Each move is made twice, on an oracle and on a real node, and then the two are compared.

    What is made up     people, sayings, plots, moves
    What must happen    rules (one answer), course (one program), oracle (one run)
    What does happen    programs, routes, chat, messages, stage, ledger
    The comparison      findings, story, reach
    That it can fail    test_planted_faults

The oracle is written from the rules in docs/guarantees.md and the rest of the manual. It imports
nothing of Tarry's, and it reads no words: each saying comes labelled with what it means.
"""
