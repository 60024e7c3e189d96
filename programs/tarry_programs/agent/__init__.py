"""A model and its tools in a loop, as a program.

The names of its entries are stored format. For the run's third model call, its first tool call,
the run's second command and its fourth wait for a message:

    m3              the model's reply          c2, c2.…   as for `m3.0`
    m3.hold         a threshold's hold         u4         the user's message
    m3.0.gate       a `needs_approval` test    m3.0       the tool's outcome
    m3.0.approval   the approval               m3.0.wait  its suspension
    m3.0.refusal    why the tool did not run   m3.0.c0    its first child

A replay follows these entries wherever they exist, and asks today's declaration only about what
has yet to happen. So editing an agent cannot change what its runs have done.
"""
