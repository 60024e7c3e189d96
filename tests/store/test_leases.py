from contextlib import ExitStack, closing

from tarry_store.address import open_database


def test_what_is_let_go_of_is_free_at_once_and_a_lapsed_lease_can_be_spared(postgres):
    store = postgres.new_schema()
    with ExitStack() as stack:
        databases = [stack.enter_context(closing(open_database(store))) for _ in range(3)]
        lapsed, leaving, staying = (
            stack.enter_context(closing(database.leases(600, alone=False)))
            for database in databases
        )
        shares = []
        for leases in (lapsed, leaving, staying):
            leases.renew()
            shares.append(leases.claim(20))
        assert len(staying.claim(64)) == 4

        lapsed.seconds = 0
        lapsed.renew()
        leaving.leave()
        assert staying.claim(64, lapsed_too=False) == shares[1]
        assert staying.claim(64) == shares[0]
        assert lapsed.renew().owned == frozenset()
