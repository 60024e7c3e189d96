"""The pages of runs that were erased or archived."""

import pytest
from playwright.async_api import expect

from tarry.errors import RunArchived
from tests.harness.served import SECRET, token_for
from tests.harness.waiting import eventually
from tests.inbox.pages.browsing import IN_A_BROWSER, button, hurry

pytestmark = IN_A_BROWSER
DAY, VALUE = 86400, "Zelda-4711"


@pytest.fixture
def settings():
    return {"jwt_secret": SECRET, "keep_for": DAY}


@pytest.fixture(autouse=True)
def book(app):
    def reserve():
        return VALUE

    @app.function()
    async def book(ctx, steps):
        ctx.undo(reserve)
        for _ in range(steps):
            await ctx.step(reserve)
        await ctx.pause("approval_required", VALUE, approvers=["user:<b>ben", "user:ana"])


async def waiting(site, steps=1):
    ana = site.acting_as()
    return await ana.wait((await ana.start("book", steps)).id)


async def finish(site, run):
    await site.acting_as("<b>ben").resume(run.pauses[0].token, "approve")
    await site.acting_as().wait(run.id, until="ended")


async def remove(site, clock, run, fate):
    if fate == "erased":
        await site.acting_as("<i>root", scopes=("admin",)).erase(run.id)
        return

    clock.advance(2 * DAY)

    async def is_archived():
        try:
            await site.acting_as().get(run.id)
        except RunArchived:
            return True
        return False

    await eventually(is_archived)


async def set_hidden(page, hidden):
    """A hidden tab asks nothing, so what happens meanwhile reaches it all at once."""
    await page.evaluate(
        "value => Object.defineProperty(document, 'hidden', {value, configurable: true})", hidden
    )
    await hurry(page)


async def calls_when_hurried(page):
    """A poll that is still going calls before the next task, so nothing has to be waited out."""
    return await page.evaluate("""async () => {
        const [real, calls] = [fetch, []];
        window.fetch = (...given) => (calls.push(given[1].body), real(...given));
        document.dispatchEvent(new Event("visibilitychange"));
        await new Promise((resolve) => setTimeout(resolve));
        return calls;
    }""")


async def test_an_erased_runs_page_says_who_erased_it_and_who_decided_what(site, clock):
    run = await waiting(site)
    await finish(site, run)
    await remove(site, clock, run, "erased")
    erasure = (await site.acting_as().history(run.id))[-1]

    page = await site.open("run", id=run.id)
    notice, events = page.locator(".run > .notice"), page.locator(".events > li > button")
    await expect(notice).to_contain_text("This run was erased by <i>root on ")
    await expect(notice.locator("time")).to_contain_text(str(erasure.at.year))
    await expect(events).to_contain_text(
        ["Started", "Undo registered", "Approval requested", "Approved by <b>ben", "Erased by"]
    )
    for event in await events.all():
        await event.click()
        await expect(page.locator(".events .value > .id")).to_be_visible()
        shown = await page.locator("main").inner_text()
        assert "undefined" not in shown
        assert VALUE not in shown
    await expect(button(page, "Cancel")).to_have_count(0)
    assert await calls_when_hurried(page) == []


async def test_an_erased_runs_long_timeline_can_be_read_from_its_start(site, clock):
    run = await waiting(site, steps=210)
    await finish(site, run)
    await remove(site, clock, run, "erased")
    history = await site.acting_as().history(run.id)

    page = await site.open("run", id=run.id)
    events = page.locator(".events > li > button")
    await expect(events).to_have_count(200)
    await expect(events.last).to_contain_text("Erased")
    assert await page.locator(".scroller").evaluate("it => it.scrollTop") > 0
    await button(page, "Show earlier events").click()
    await expect(events).to_have_count(len(history))
    await expect(events.first).to_contain_text("Started")


@pytest.mark.parametrize("fate", ["erased", "archived"])
async def test_every_page_says_that_its_run_is_gone_and_stops_asking(site, clock, fate):
    run = await waiting(site)
    token, said = run.pauses[0].token, f"This run was {fate}"
    link = await site.acting_as().link(token, expires_in=20 * DAY)
    linked, panel = await site.visit(link.url), await site.open(pause=token, token=lasting())
    for page in (linked, panel):
        await expect(button(page, "Approve")).to_be_enabled()
        assert any(token in it or link.link in it for it in await calls_until_some(page))
        await set_hidden(page, True)
    await finish(site, run)
    ended = await site.open("run", id=run.id, token=lasting())
    await expect(ended.locator(".top .badge")).to_have_text("Completed")
    await remove(site, clock, run, fate)

    await ended.locator(".events > li > button").first.click()
    for page in (linked, panel):
        await set_hidden(page, False)
    for page in (linked, panel, ended):
        await expect(page.locator("main")).to_contain_text(said)
        await expect(page.locator("main")).not_to_contain_text(VALUE)
        await page.reload()
        await expect(page.locator("main")).to_contain_text(said)
        assert all("pause.list" in it for it in await calls_when_hurried(page))


def lasting():
    return token_for(seconds=365 * DAY)


async def calls_until_some(page):
    """The inbox's list polls too, and a poll that is mid-call cannot be hurried."""

    async def own():
        return [it for it in await calls_when_hurried(page) if "pause.list" not in it]

    return await eventually(own)
